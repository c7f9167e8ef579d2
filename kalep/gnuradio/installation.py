"""Puts the blocks where GNU Radio Companion looks for a user's own."""

import json
import os
import shutil
import sys
from pathlib import Path
from typing import Any

from kalep_receiver.equalization.limits import ALGORITHMS
from kalep_signal.modulation import MODULATIONS

_HERE = Path(__file__).parent
_PACKAGE = "kalep_blocks"


def default_folders() -> list[Path]:
    """Newer releases of GNU Radio keep a user's blocks in the state folder, and older ones in the first."""
    if chosen := os.environ.get("GRC_HIER_PATH"):
        return [Path(chosen)]
    older = Path.home() / ".grc_gnuradio"
    if chosen := os.environ.get("GR_STATE_PATH"):
        return [older, Path(chosen)]
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "gnuradio"
    return [older, *([state] if state.is_dir() else [])]


def install(folder: Path) -> None:
    package = folder.resolve() / _PACKAGE
    package.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(_HERE / "palette" / "blocks.py", package / "__init__.py")
    shutil.copyfile(_HERE / "pipe.py", package / "pipe.py")
    (package / "python").write_text(sys.executable)
    for description in _equalizer(), _receiver():
        description["templates"]["imports"] = f"import sys; sys.path.append({str(package.parent)!r}); import {_PACKAGE}"
        (folder / f"{description['id']}.block.yml").write_text(json.dumps(description, indent=2))  # JSON is YAML


def _equalizer() -> dict[str, Any]:
    parameters = [
        {"id": "taps", "label": "Taps", "dtype": "complex_vector", "default": "[1.0, 0.5]"},
        {"id": "noise_var", "label": "Noise Variance", "dtype": "real", "default": "0.1"},
        {"id": "modulation", "label": "Modulation", "dtype": "enum", "options": list(MODULATIONS)},
        {"id": "algorithm", "label": "Algorithm", "dtype": "enum", "options": list(ALGORITHMS)},
    ]
    make = "Equalizer(${taps}, ${noise_var}, '${modulation}', '${algorithm}')"
    return _block("equalizer", parameters, make, "Equalizes a known channel, at one sample a symbol.")


def _receiver() -> dict[str, Any]:
    parameters = [
        {"id": "profile", "label": "Profile", "dtype": "file_open", "default": ""},
        {"id": "settings", "label": "Keys", "dtype": "raw", "default": "dict(preamble=256)"},
    ]
    text = "The whole receiver, as kalep rx runs it. Keys override the profile file, which may be left empty."
    block = _block("receiver", parameters, "Receiver(${profile}, ${settings})", text)
    block["outputs"].append({"id": "payload", "domain": "message", "optional": True})
    return block


def _block(name: str, parameters: list[Any], make: str, text: str) -> dict[str, Any]:
    return {
        "id": f"kalep_{name}",
        "label": f"kalep {name.title()}",
        "category": "[kalep]",
        "parameters": parameters,
        "inputs": [{"domain": "stream", "dtype": "complex"}],
        "outputs": [{"label": "llr", "domain": "stream", "dtype": "float"}],
        "templates": {"make": f"{_PACKAGE}.{make}"},
        "documentation": f"{text} It gives an LLR for each bit, positive for 0.",
        "file_format": 1,
    }
