"""A network of any size, with names as long as real ones."""

import numpy as np

from tests.helpers import tx


def write_scenario(folder, count):
    turns, ranges_m = 2.4 * np.arange(count), 900 + 1200 * np.sqrt(np.arange(count) / count)
    lines = ["burst_s = 0.02", "[radio]", "sample_rate_hz = 5e6"]
    for code, (x_m, y_m) in enumerate((400 + ranges_m * [np.cos(turns), np.sin(turns)]).T.round(), 1):
        lines += [
            "[[stations]]",
            f'id = "262-01-40512-{27448320 + code}"',
            f"x_m = {x_m}",
            f"y_m = {y_m}",
            f"code = {code}",
        ]
    (folder / "town.toml").write_text("\n".join(lines))
    return folder / "town.toml"


def write_recording(folder, count, duration_s=4):
    path = folder / "town.sigmf-meta"
    result = tx("run", write_scenario(folder, count), "--duration", duration_s, "--burst", 0.01, "--to", path)
    assert result.status == 0, result.err
    return path
