"""Each form in which patterns are saved, written here from a known beam."""

# ruff: noqa: E501  (lines of the file formats)

import numpy as np

from ratestbed.patterns.readers import Choices

ANGLES = np.arange(-180, 180, 5)


def power(cosine, p=4):
    return 0.999 * np.maximum(cosine, 0) ** (2 * p) + 0.001


def db(angle_deg, p=4):
    return 10 * np.log10(power(np.cos(np.radians(angle_deg)), p))


def rows(form, angles=ANGLES):
    return "".join(
        form.format(
            i=i,
            a=a,
            r=np.radians(a),
            d=db(a),
            n=db(a, 8),
            w=10 ** (db(a) / 10),
            v=10 ** (db(a) / 20),
            l=-db(a) + 0.0,
            z=(a * 37) % 170,
        )
        + "\n"
        for i, a in enumerate(angles)
    )


def grid(form, thetas=range(0, 181, 10), phis=range(0, 360, 30), **more):
    return "".join(
        form.format(t=t, f=f, e=90 - t, d=db(t), w=10 ** (db(t) / 10), v=10 ** (db(t) / 20), **more) + "\n"
        for t in thetas
        for f in phis
    )


NEC_ROW = (
    "{t:8.2f}{f:9.2f}    -999.99{d:8.2f}{d:8.2f}     .00000    90.00  LINEAR 0.0E+00-122.17 6.2E-04 -6.2"
)
NEC_HEAD = " - - - RADIATION PATTERNS - - -\n\n - - ANGLES - -\n THETA PHI VERT. HOR. TOTAL\n DEGREES DEGREES DB DB DB\n"
CST_HEAD = (
    "Theta [deg.]  Phi   [deg.]  Abs({})[{:6}]   Abs(Theta)[{:6}]  Phase(Theta)[deg.]  Ax.Ratio[dB    ]\n"
    + "-" * 90
    + "\n"
)
ONE, TWO, MIXED = [4], [4, 4], [4, 8]
FORMS = {
    "bare": (rows("{a},{d:.3f}"), ONE),
    "level first": (rows("{d:.3f} {a}"), ONE),
    "shuffled": (rows("{a},{d:.3f}", np.random.default_rng(0).permutation(ANGLES)), ONE),
    "there and back": (rows("{a},{d:.3f}", [*ANGLES, *ANGLES[::-1]]), ONE),
    "decimal commas": ("Winkel;Pegel\n" + rows("{a};{d:.3f}").replace(".", ","), ONE),
    "spaces and decimal commas": (rows("{a:.1f} {d:.3f}").replace(".", ","), ONE),
    "quoted": (rows('"{a}","{d:.3f}"').replace(".", ","), ONE),
    "title": ("Horn at 2.4 GHz, 3 m\nDistance,3\n\nAngle (deg),Gain (dBi)\n" + rows("{a},{d:.3f}"), ONE),
    "percent heading": ("% angle  S21 (dB)  phase (deg)\n" + rows("{a} {d:.3f} {z}"), ONE),
    "unit row": ("angle,level\n(deg),(mW)\n" + rows("{a},{w:.6f}"), ONE),
    "units in cells": (rows("{a}°;{d:.3f} dBm").replace("-", "−"), ONE),
    "row index": (rows("{i},{a},{d:.3f}"), ONE),
    "pandas index": (",angle,rssi\n" + rows("{i},{a},{d:.3f}"), ONE),
    "time stamps": ("time,az,el,dBm\n" + rows("2024-01-01 10:00:{i:02},{a},0,{d:.3f}"), ONE),
    "radians": ("theta_rad,gain_db\n" + rows("{r:.5f},{d:.3f}"), ONE),
    "volts": ("Angle [deg]\tE [V/m]\n" + rows("{a}\t{v:.6f}"), ONE),
    "path loss": ("Angle,Loss (dB)\n" + rows("{a},{l:.3f}"), ONE),
    "footer": (rows("{a},{d:.3f}") + "\nPeak,0.0\nEnd of data\n", ONE),
    "note in the middle": (
        rows("{a},{d:.3f}", ANGLES[:36]) + "# paused\n" + rows("{a},{d:.3f}", ANGLES[36:]),
        ONE,
    ),
    "transposed": ("angle," + ",".join(map(str, ANGLES)) + "\ndB," + ",".join(map(str, db(ANGLES))), ONE),
    "two planes": ("Angle,E-plane,H-plane\n" + rows("{a},{d:.3f},{n:.3f}"), MIXED),
    "planes named as angles": ("Angle,Azimuth,Elevation\n" + rows("{a},{d:.3f},{n:.3f}"), MIXED),
    "side by side": ("Azimuth,Gain,Elevation,Gain\n" + rows("{a},{d:.3f},{a},{n:.3f}"), MIXED),
    "one below the other": ("Horizontal\n" + rows("{a} {d:.3f}") + "Vertical\n" + rows("{a} {n:.3f}"), MIXED),
    "on other angles": (
        "Azimuth\n"
        + rows("{a} {d:.3f}", range(0, 360, 5))
        + "Elevation\n"
        + rows("{a} {n:.3f}", range(-90, 91, 3)),
        MIXED,
    ),
    "by polarisation": ("dBm;Position;Pol\n" + rows("{d:.3f};{a};PH") + rows("{n:.3f};{a};PV"), MIXED),
    "by frequency": ("Freq (MHz),Angle,S21 dB\n" + rows("2400,{a},{d:.3f}\n2500,{a},{n:.3f}"), MIXED),
    "msi": (
        "NAME x y\nGAIN 8 dBi\nHORIZONTAL 72\n"
        + rows("{a}.0 {l:.2f}")
        + "VERTICAL 72\n"
        + rows("{a}\t{l:.2f}")
        + "COMMENT z\n",
        TWO,
    ),
    "msi with minus signs": ("Horizontal 72\n" + rows("{a} {d:.2f}").replace(".", ","), ONE),
    "ant": (rows("{d:.2f}", range(360)) + rows("{n:.2f}", range(-90, 270)), MIXED),
    "ant with decimal commas": (rows("{d:.2f}", range(360)).replace(".", ","), ONE),
    "hfss long": (
        '"Freq [GHz]","Phi [deg]","Theta [deg]","dB(GainTotal) []"\n'
        + grid("2.4,{f},{t},{d:.3f}", ANGLES, [0, 90]),
        TWO,
    ),
    "hfss variations": (
        '"L [mm]","Phi [deg]","Theta [deg]","dB(GainTotal) []"\n'
        + rows("28,0,{a},{d:.3f}")
        + rows("29,0,{a},{n:.3f}"),
        MIXED,
    ),
    "hfss variables named as angles": (
        "theta0 [deg],phi_s [deg],Phi [deg],Theta [deg],dB(GainTotal) []\n"
        + grid("0,45,{f},{t},{d:.3f}", ANGLES, [0, 90]),
        TWO,
    ),
    "cst by elevation": (
        "Elev. [deg.]  Azim. [deg.]  Abs(V   )[dBV   ]  Abs(Horiz)[dBV   ]\n" + grid("{e} {f} {d:.3f} -200"),
        TWO,
    ),
    "ant in dBi": ("".join(f"{db(a) + 12:.2f}\n" for a in range(720)), TWO),
    "ant from DOS": (rows("{d:.2f}", range(720)) + "\x1a", TWO),
    "hfss wide": (
        "Theta [deg],dB(GainTotal) [] - Freq='2.4GHz' Phi='0deg',dB(GainTotal) [] - Freq='2.4GHz' Phi='90deg'\n"
        + rows("{a},{d:.3f},{n:.3f}"),
        MIXED,
    ),
    "hfss wide halves": (
        "Theta [deg],dB(DirTotal) [] - Phi='0deg',dB(DirTotal) [] - Phi='180deg'\n"
        + rows("{a},{d:.3f},{d:.3f}", range(0, 181, 5)),
        ONE,
    ),
    "hfss sphere": ("Phi[deg],Theta[deg],dB(DirTotal)\n" + grid("{f},{t},{d:.3f}"), TWO),
    "hfss linear": ("Theta[deg],Phi[deg],abs(GainTotal)\n" + grid("{t},{f},{w:.6f}"), TWO),
    "hfss field": ("Phi[deg],Theta[deg],mag(rETotal)[mV]\n" + grid("{f},{t},{v:.6f}"), TWO),
    "hfss parts": (
        "Phi[deg],Theta[deg],re(rETheta)[V],im(rETheta)[V],re(rEPhi)[V],im(rEPhi)[V]\n"
        + grid("{f},{t},{v:.6f},0,0,-{v:.6f}"),
        TWO,
    ),
    "with a reflection": (
        "Theta (deg),Phi (deg),Gain (dBi),Return Loss (dB),Return Loss (deg)\n"
        + rows("{a},0,{d:.3f},-{l:.2f},{z}"),
        ONE,
    ),
    "four columns from nec": (
        "Deg    V dB      H dB      Tot dB\n" + rows("{a}  -99.99  {n:.2f}  {d:.2f}").replace(".", ","),
        ONE,
    ),
    "full-width digits": (
        rows("{a},{d:.3f}").translate({code: code + 0xFEE0 for code in range(44, 58)}),
        ONE,
    ),
    "hfss formula": ("Theta [deg],10^(dB10normalize(GainL3y)/20) []\n" + rows("{a},{v:.6f}"), ONE),
    "elevation": ("Azimuth,Elevation,Gain (dB)\n" + grid("{f},{e},{d:.3f}"), TWO),
    "matrix": ("Theta\\Phi,0,90\n" + rows("{a},{d:.3f},{n:.3f}"), MIXED),
    "ffd": ("0 180 19\n0 330 12\n" + grid("{v:.6e} 0 0 {v:.6e}"), TWO),
    "ffd by frequency": (
        "0 180 19\n0 330 12\nFrequencies 1\nFrequency 2.4e+09\n" + grid("0 {v:.6e} 0 0"),
        TWO,
    ),
    "cst": (
        CST_HEAD.format("Grlz", "dB", "dB")
        + grid(" {t} {f} {d:.3e} -200 {f} 40", ANGLES, range(-90, 91, 30)),
        TWO,
    ),
    "cst linear": (CST_HEAD.format("Dir.", "", "") + grid(" {t} {f} {w:.3e} 0 {f} 40"), TWO),
    "cst field": (CST_HEAD.format("E   ", "V/m", "V/m") + grid(" {t} {f} {v:.3e} 0 {f} 40"), TWO),
    "cst polar": (
        CST_HEAD.format("Gain", "dBi", "dBi") + grid(" {t} {f} {d:.3e} -9 {f} 40", phis=[90, 270]),
        ONE,
    ),
    "cst source": (
        "// CST Farfield Source File\n// Version:\n3.0\n// Power, Frequency\n0.4\n0.5\n0.5\n2.4e9\n\n// >> Total #phi samples, total #theta samples\n12 19\n\n// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
        + grid("{f} {t} {v:.6e} 0 0 0"),
        TWO,
    ),
    "nec": (
        "FREQUENCY= 1.4500E+02 MHZ\n"
        + NEC_HEAD
        + grid(NEC_ROW)
        + "\n - - - - NORMALIZED GAIN - - - -\n"
        + rows("{a} 0 -1 {a} 10 -2 {a} 20 -3"),
        TWO,
    ),
    "nec with two cards": (
        NEC_HEAD + grid(NEC_ROW, ANGLES, [0]) + NEC_HEAD + grid(NEC_ROW, ANGLES, [90]),
        TWO,
    ),
    "nec with a card for each half": (
        NEC_HEAD + grid(NEC_ROW, phis=[0]) + NEC_HEAD + grid(NEC_ROW, phis=[180]),
        ONE,
    ),
    "nec under another title": (
        rows("{i} 0.0 0.0 {r:.4f} 0.02 90.0 0.0 0.001 1 2 3 1")
        + "FAR FIELD\n THETA  PHI  MAJOR  MINOR  TOTAL  AXIAL  TILT  SENSE\n"
        + grid(NEC_ROW, ANGLES, [0])
        + "NORMALIZED GAIN\n"
        + rows("{a} 0 -1 {a} 10 -2 {a} 20 -3"),
        ONE,
    ),
    "nec half cut": (NEC_HEAD + grid(NEC_ROW, range(0, 91, 5), [0]), ONE),
    "nec rows": (grid(NEC_ROW, ANGLES, [0]), ONE),
}
AMBIGUOUS = {
    "--scale": (rows("{a},{v:.6f}"), Choices(scale="amplitude")),
    "--scale amplitude": (
        "Lab 3\n% Mast Angle, Arm Angle, Background RSSI, Transmission RSSI\n" + rows("{a},0,0,{v:.6f}"),
        Choices(scale="amplitude"),
    ),
    "several scales": (
        "angle,reading\n" + "".join(f"{a},{100 * 10 ** (db(a) / 10) - 0.15:.3f}\n" for a in ANGLES),
        Choices(scale="power"),
    ),
    "--scale attenuation": ("Angle,dB\n" + rows("{a},{l:.3f}"), Choices(scale="attenuation")),
    "--level-column": (rows("{a},{n:.3f},{d:.3f}"), Choices(level_column="2")),
    "--step-deg": (rows("{d:.3f}"), Choices(step_deg=5)),
    "may count rows": (rows("{i},{d:.3f}"), Choices(step_deg=5, angle_column="0")),
    "--angle-unit": (rows("{r:.5f},{d:.3f}"), Choices(angle_unit="rad")),
    "--angle-column": ("Mast angle,Arm angle,dB\n" + rows("{a},{i},{d:.3f}"), Choices(angle_column="0")),
    "--frequency": (
        "GHz,Angle,dB\n" + "".join(rows(f"{f},{{a}},{{{'d' if f == 5 else 'n'}:.3f}}") for f in range(1, 20)),
        Choices(frequency="5000MHz"),
    ),
}
