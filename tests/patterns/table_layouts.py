"""More layouts of tables and vendors' files, written here from a known beam. Each lists its true p."""

import numpy as np

from tests.patterns.pattern_forms import ANGLES, MIXED, ONE, TWO, db, grid, rows

THETAS = np.arange(0, 181, 10)
PHIS = np.arange(0, 360, 15)
HALF = np.arange(-90, 91, 5)


def oval_db(theta, phi):
    """A beam along +z with p = 4 at phi = 0, and p = 8 at phi = 90."""
    return db(theta, 4 + 4 * np.sin(np.radians(phi)) ** 2)


def matrix(corner, heading="{}", theta_down=True, delimiter=",", first_column=True):
    down, across = (THETAS, PHIS) if theta_down else (PHIS, THETAS)
    lines = [] if corner is None else [[corner, *map(heading.format, across)]]
    for value in down:
        levels = oval_db(value, across) if theta_down else oval_db(across, value)
        lines.append([str(value)] * first_column + [f"{level:.2f}" for level in levels])
    return "".join(delimiter.join(line) + "\n" for line in lines)


def fields(form, angles=ANGLES):
    """Rows with a complex field c, whose phase z turns with the angle."""
    values = 10 ** (db(angles) / 20) * np.exp(1j * np.radians(angles * 37.0))
    return "".join(
        form.format(a=a, c=c, re=c.real, im=c.imag, d=db(a), v=abs(c), z=np.angle(c, deg=True)) + "\n"
        for a, c in zip(angles, values.tolist(), strict=True)
    )


def components(form, order=(0,)):
    """Rows over the sphere of a linear polarisation, whose parts along theta and phi are a and b in dB."""
    lines = []
    for probe in order:
        for t in THETAS:
            for f in PHIS:
                a, b = db(t) + 10 * np.log10(
                    np.array([np.cos(np.radians(f)), np.sin(np.radians(f))]) ** 2 + 1e-6
                )
                lines.append(form.format(t=t, f=f, a=a, b=b, probe=probe, part=(a, b)[order.index(probe)]))
    return "\n".join(lines)


def log(form):
    """A sweep of azimuth and then one of elevation, read back with a little jitter."""
    poses = [(a, 0, db(a)) for a in HALF] + [(0, e, db(e, 8)) for e in HALF]
    jitter = np.random.default_rng(0).uniform(-0.08, 0.08, (len(poses), 2))
    return "".join(
        form.format(a=a + da, e=e + de, d=d) + "\n" for (a, e, d), (da, de) in zip(poses, jitter, strict=True)
    )


def grasp(held, kind=1, p=4, components=2):
    lines = (
        f" {0.6 * v:.6E} 0.0E+00 0.1-100 {0.8 * v:.6E}" + " 1 1" * (components - 2)
        for v in 10 ** (db(HALF, p) / 20)
    )
    return f"Field data in cuts\n -90.0 5.0 37 {held} 3 {kind} {components}\n" + "\n".join(lines) + "\n"


def packed(p):
    horizontal = " ".join(f"{a} {-db(a, p):.2f}" for a in range(0, 360, 5))
    vertical = " ".join(f"{a} {-db(a, 2 * p):.2f}" for a in range(0, 360, 5))
    return f"2 0 0 72 {horizontal} 1 0 72 {vertical} 0"


def nsma(plane, points, polarisation="V/V"):
    return f"PATCUT:,{plane}\nPOLARI:,{polarisation}\nNUPOIN:,72\nFSTLST:,-180,175\n{points}"


NSMA_HEAD = "REVNUM:,TIA/EIA-804-B\nGUNITS:,DBD/{}\nMDGAIN:,10\nNOFREQ:,1\nPATFRE:,870\nNUMCUT:,2\n"
EDX = "'Panel 2 x', 15.5, 2\n" + rows("{a}, {d:.2f}") + "999\n"
SCATTERED = rows("{a},{d:.3f}").replace("\n-100,", ",7.5\n-100,")

LAYOUTS = {
    # Headings that do not line up.
    "row names with no heading": ('"angle","gain_db"\n' + rows('"{i}",{a},{d:.3f}'), ONE),
    "unheaded last column": ("Angle,Gain (dB)\n" + rows("{a},{d:.3f},{z}"), ONE),
    "heading with no cells": ("Phase,Angle,Gain (dB),Remark\n" + rows("{z},{a},{d:.3f}"), ONE),
    "heading over a gap": ("Angle,Remark,Gain (dB),Phase\n" + rows("{a},,{d:.3f},{z}"), ONE),
    "headings aligned by tabs": ("Phase\t\tAngle\t\tGain\n" + rows("{z}\t{a}\t{d:.3f}"), ONE),
    "hash as a heading": ("#,Angle,Phase,Level\n" + rows("{i},{a},{z},{d:.3f}"), ONE),
    "a stray cell": ("Angle,Level\n" + SCATTERED, ONE),
    "a note below the headings": ("Phase,Angle,Gain\nBEGIN\n" + rows("{z},{a},{d:.3f}"), ONE),
    "group words": ("Pan Amplitude 2.3 2.4 Phase 2.3 2.4\n" + rows("{a} {d:.2f} {n:.2f} {z} {z}"), MIXED),
    "merged headings": (
        ",2.4 GHz,,2.5 GHz,\nAngle,dB,Phase,dB,Phase\n" + rows("{a},{d:.2f},{z},{n:.2f},{z}"),
        MIXED,
    ),
    "merged planes": ("E plane,,H plane,\nAngle,Gain,Angle,Gain\n" + rows("{a},{d:.2f},{a},{n:.2f}"), MIXED),
    "bare pairs side by side": (rows("{a},{d:.2f},{a},{n:.2f}"), MIXED),
    "levels before their angles": ("Gain,Azimuth,Gain,Elevation\n" + rows("{d:.2f},{a},{n:.2f},{a}"), MIXED),
    "a spoilt first row": ("Angle,Phase,Gain\n#DIV/0!,5,-30\n" + rows("{a},{z},{d:.2f}"), ONE),
    "spaces in thousands": ("MHz;Angle;dB\n" + rows("2 400;{a};{d:.2f}\n2 500;{a};{n:.2f}"), MIXED),
    "numbered angles": ("Angle 1,Gain 1,Angle 2,Gain 2\n" + rows("{a},{d:.2f},{a},{n:.2f}"), MIXED),
    # Complex values and phases.
    "phase in degrees": ("Position,S21 (dB),S21 (°)\n" + fields("{a},{d:.3f},{z:.1f}"), ONE),
    "phase called angle": ("Azimuth,Mag,Angle\n" + fields("{a},{v:.6f},{z:.1f}"), ONE),
    "phase of the gain": ("Theta (deg),Gain (dB),Gain (deg)\n" + fields("{a},{d:.3f},{z:.1f}"), ONE),
    "parts by suffix": ("angle,S11_re,S11_im,S21_re,S21_im\n" + fields("{a},0.1,{z},{re:.6f},{im:.6f}"), ONE),
    "parts by prefix": ("Angle;ReS21;ImS21\n" + fields("{a};{re:.6f};{im:.6f}"), ONE),
    "parts with no space": ("Angle;S21real;S21imag\n" + fields("{a};{re:.6f};{im:.6f}"), ONE),
    "i and q": ("az,I,Q\n" + fields("{a},{re:.6f},{im:.6f}"), ONE),
    "python's complex": (fields("{a},{c}"), ONE),
    "numpy's complex": (fields("({a:.3e}+0.000e+00j) ({c:.6e})"), ONE),
    "matlab's complex": ("angle field\n" + fields("{a} {re:.5f} {im:+.5f}i").replace(" +", " + "), ONE),
    # Two polarisations.
    "theta and phi parts": (
        "Theta,Phi,Gain Theta (dBi),Gain Phi (dBi)\n" + components("{t},{f},{a:.2f},{b:.2f}"),
        TWO,
    ),
    "parts with phases": (
        "phi theta Etheta_dB Etheta_phase Ephi_dB Ephi_phase\n"
        + components("{f} {t} {a:.2f} {t} {b:.2f} {f}"),
        TWO,
    ),
    "a column of polarisation": (
        "Pol,Theta,Phi,dB\n" + components("{probe},{t},{f},{part:.2f}", ("H", "V")),
        TWO,
    ),
    "a probe's angle": (components("{f} {t} {probe} {part:.2f}", (0, 90)), TWO),
    # Matrices.
    "theta down": (matrix("Theta/Phi"), MIXED),
    "phi down": (matrix("phi \\ theta", theta_down=False), MIXED),
    "one axis named": (matrix("Phi (deg)", theta_down=False, delimiter=";"), MIXED),
    "blank corner": (matrix(""), MIXED),
    "blank corner, phi down": (matrix("", theta_down=False), MIXED),
    "zero in the corner": (matrix("0", delimiter=" "), MIXED),
    "no corner": (matrix("", delimiter=" "), MIXED),
    "axis named above": (",Theta\n" + matrix("Phi", theta_down=False), MIXED),
    "degrees in the headings": (matrix("Theta", "{}°"), MIXED),
    "named in the headings": (matrix("phi", "theta_{}", theta_down=False), MIXED),
    "set in the headings": (matrix("Angle (deg)", "Phi={}"), MIXED),
    "named rows": (
        "Angle,"
        + ",".join(map(str, HALF))
        + "\n"
        + "".join(f"run {p}," + ",".join(f"{d:.2f}" for d in db(HALF, p)) + "\n" for p in (2, 3, 4, 5)),
        [2, 3, 4, 5],
    ),
    # Logs and grids.
    "read-back log": ("actual_az,actual_el,rssi\n" + log("{a:.2f},{e:.2f},{d:.2f}"), MIXED),
    "asked and read back": ("set angle,read angle,dBm\n" + rows("{a},{a}.04,{d:.2f}"), ONE),
    "planes in a column": ("Angle,Phi,Gain\n" + rows("{a},0,{d:.2f}") + rows("{a},90,{n:.2f}"), MIXED),
    "unnamed planes": (grid("{t} {f} {d:.3f}", ANGLES, [0, 90]), TWO),
    "unnamed frequencies": (rows("2.4,{a},{d:.2f}\n2.5,{a},{n:.2f}"), MIXED),
    "index for each label": (rows("H,{i},{a},{d:.2f}") + rows("V,{i},{a},{n:.2f}"), MIXED),
    "repeated readings": ("angle,rssi\n" + rows("{a},{d:.1f}\n" * 9 + "{a},{d:.1f}"), ONE),
    # Vendors' formats.
    "grasp": (grasp(0) + grasp(90, p=8), MIXED),
    "grasp with two sets": (grasp(0, components=3) + grasp(0, p=8, components=3), MIXED),
    "grasp conical": (grasp(90, kind=2), ONE),
    "edx in dB": (EDX + "2, 37\n180\n" + rows("{a} -30", HALF) + "0\n" + rows("{a} {n:.2f}", HALF), MIXED),
    "edx with no slices": (EDX + "0,0\n", ONE),
    "nsma": (
        NSMA_HEAD.format("DBR")
        + nsma("AZ", rows("{a},{d:.2f}"))
        + nsma("AZ", rows("{a},-30"), "V/H")
        + nsma("EL", rows("{a},{n:.2f},{z}"))
        + "ENDFIL:,EOF",
        MIXED,
    ),
    "nsma linear": (NSMA_HEAD.format("LIN") + nsma("H", rows("{a},{v:.5f},")), ONE),
    "nsma by phi": (
        NSMA_HEAD.format("DBR") + nsma(0, rows("{a},{d:.2f}")) + nsma(90, rows("{a},{n:.2f}")),
        MIXED,
    ),
    "atoll": (
        "Name\tGain (dBi)\tPattern\tBeamwidth\n"
        + f"A 65\t17,5\t{packed(2)}\t65\nB 45\t18\t{packed(4)}\t45\n".replace(".", ","),
        [2, 4, 4, 8],
    ),
}

DOUBTFUL = {
    "more headings than columns": ("No Angle Gain Phase Temperature\n" + fields("{a} {z:.1f} {d:.2f}"), ONE),
    "headings of missing first columns": ("Date,No,Angle,Gain,Phase\n" + fields("{a},{d:.2f},{z:.1f}"), ONE),
    "unnamed parts": (fields("{a},{re:.6f},{im:.6f}"), ONE),
    "bare matrix": (matrix(None, first_column=False), MIXED),
    "bare matrix, phi down": (matrix(None, theta_down=False, first_column=False), MIXED),
    "a corner the wrong way round": (matrix("Phi/Theta"), MIXED),
    "columns named the wrong way round": ("Phi,Theta,dB\n" + grid("{t},{f},{d:.2f}"), TWO),
    "unnamed azimuth and elevation": (
        "".join(f"{a} {e} {db(a) + db(e, 8):.2f}\n" for a in range(-60, 61, 10) for e in range(-40, 41, 5)),
        [8, 4],
    ),
    "two doubts": (rows("{r:.4f},{w:.5f},{z}"), ONE),
    "too many antennas": (
        "Name;Pattern\n" + "".join(f"{n};{packed(4 + n / 10)}\n" for n in range(40)),
        MIXED,
    ),
}
"""Files that must be refused with suggestions, of which one gives the true p."""
