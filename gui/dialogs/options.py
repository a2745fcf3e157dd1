"""Fields for the options that receiver/options.py declares."""

from collections.abc import Iterable
from typing import Any

from gui.dialogs.form import Form, row_of
from gui.qt import QtWidgets
from receiver.options import Declaration

UNSTATED = "as stated or heard"
_UNITS = {"HZ": "Hz", "DB": "dB", "M": "m", "S": "s"}  # by metavar


def heading(option: Declaration) -> str:
    return f"{option.label} ({_UNITS[option.metavar]})" if option.metavar in _UNITS else option.label


def add_options(form: Form, options: Iterable[Declaration], values: object) -> None:
    """A row for each, filled in from the record `values`. To save height, a tick box joins the row before it."""
    row: QtWidgets.QHBoxLayout | None = None
    for option in options:
        value = getattr(values, option.keyword)
        if option.choices:
            form.add_choice(option.label, [UNSTATED, *option.choices], value)
            row = None
        elif option.kind is not bool:
            row = row_of(form.field(option.label, None if value == option.default else value, option.hint))
            form.rows.addRow(heading(option), row)
        elif row is None:
            form.add_tick(option.label, value)
        else:
            row.addWidget(form.tick(option.label, value), 1)


def stated(form: Form, label: str) -> str | None:
    """Of a list whose first entry is UNSTATED."""
    return form.choices[label].currentText() if form.choices[label].currentIndex() else None


def entered(form: Form, options: Iterable[Declaration]) -> dict[str, Any]:
    """By keyword. An empty field gives its option's default."""
    values = {option: _value(form, option) for option in options}
    return {option.keyword: option.default if value is None else value for option, value in values.items()}


def _value(form: Form, option: Declaration) -> object:
    label = option.label
    if option.choices:
        return stated(form, label)
    if option.kind is bool:
        return form.ticks[label].isChecked()
    if option.metavar == "HZ":
        return form.hertz(label)
    if option.kind in (float, float | None):
        return form.number(label)
    if option.kind in (int, int | None):
        return None if (number := form.number(label)) is None else round(number)
    return form.text(label) or None
