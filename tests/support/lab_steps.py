"""The manual's examples of a lab's own steps, as modules."""

import re
import sys
from pathlib import Path
from types import ModuleType

PAGE = (Path(__file__).parents[2] / "docs" / "own-step.md").read_text("utf-8")
HISTOGRAM_CODE = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
HISTOGRAM = {"procedure": "my_noise:Histogram", "vgs": [-0.2, 0.3, 0.4], "vds": 0.04}


def load_histogram(monkeypatch, code=HISTOGRAM_CODE):
    module = ModuleType("my_noise")
    monkeypatch.setitem(sys.modules, "my_noise", module)
    exec(code, vars(module))
    return module
