"""The array in 3-D: a cone for each antenna, a line along its boresight, and the users' directions."""

from collections.abc import Callable, Sequence

import numpy as np
from nicegui import events, ui

from ratestbed.model.arrays import Floats
from ratestbed.model.geometry import antenna_frames, to_boresights
from ratestbed.model.scenario import Scenario

_ANTENNA = "#6b8fb5"
_SELECTED = "#f2b705"
_UNKNOWN = "#b8b8b8"
# In the scene, the farthest element is 1 from the centre. Users are drawn much nearer than they stand.
_USER_DISTANCE = 1.9


class ArrayView:
    """The 3-D scene. It calls `on_select` with the number of an antenna that is clicked."""

    def __init__(
        self, scenario: Scenario, colours: Sequence[str], on_select: Callable[[int], object]
    ) -> None:
        self._on_select = on_select
        positions_m = scenario.element_positions_m
        radius_m = float(np.linalg.norm(positions_m, axis=1).max())
        places = positions_m / (radius_m or 1)
        size = 0.9 / max(np.sqrt(len(places)), 2)
        self._mounts = []
        self._cones = []
        camera = ui.scene.perspective_camera(fov=32)
        scene = ui.scene(
            height=330, grid=False, camera=camera, on_click=self._click, background_color="#f6f8fa", fps=10
        )
        with scene.classes("w-full"):
            for element, place in enumerate(places.tolist()):
                with scene.group().move(*place) as mount:
                    # A cylinder stands along y, and an antenna's own boresight is z.
                    cone = scene.cylinder(0.45 * size, 0.08 * size, size, 24).rotate(np.pi / 2, 0, 0)
                    self._cones.append(cone.move(z=size / 2).with_name(str(element)))
                    scene.line([0, 0, 0], [0, 0, 2.5 * size]).material("#003f72")
                scene.text(str(element), "font-size: 12px").move(
                    place[0], place[1] + 0.3 * size, place[2] - 0.4 * size
                )
                self._mounts.append(mount)
            _draw_axes(scene)
            _draw_users(scene, scenario, colours)
        scene.move_camera(3.9, 2.3, 4.1, 0, -0.15, 0.55, up_x=0, up_y=1, up_z=0, duration=0)

    def _click(self, click: events.SceneClickEventArguments) -> None:
        for hit in click.hits:
            if (hit.object_name or "").isdigit():
                self._on_select(int(hit.object_name))
                return

    def show(self, zenith_deg: Floats, azimuth_deg: Floats, *, is_known: bool, selected: int | None) -> None:
        """Turn the cones to these boresights. They are grey while the true pose is not known."""
        frames = antenna_frames(to_boresights(zenith_deg, azimuth_deg))
        for element, frame in enumerate(frames):
            self._mounts[element].rotate_R(frame.T.tolist())
            usual = _ANTENNA if is_known else _UNKNOWN
            self._cones[element].material(_SELECTED if element == selected else usual)


def _draw_axes(scene: ui.scene) -> None:
    corner = np.array([1.0, -1.0, 0])
    for name, direction in zip("xyz", np.eye(3), strict=True):
        scene.line(corner.tolist(), (corner + 0.3 * direction).tolist()).material("#777777")
        scene.text(name, "color: #555; font-size: 12px").move(*(corner + 0.38 * direction).tolist())


def _draw_users(scene: ui.scene, scenario: Scenario, colours: Sequence[str]) -> None:
    """Draw each user who has a position, in its direction from the centre."""
    for user, name, colour in zip(scenario.users, scenario.user_names, colours, strict=True):
        if user.position_m is None or not any(user.position_m):
            continue
        x, y, z = (_USER_DISTANCE * np.array(user.position_m) / np.linalg.norm(user.position_m)).tolist()
        scene.sphere(0.05).material(colour).move(x, y, z)
        scene.text(name[:20], f"color: {colour}; font-size: 12px").move(x, y + 0.14, z)
