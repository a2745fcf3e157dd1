"""The status bar, and the headline above the plots."""

import math
from dataclasses import replace
from pathlib import Path

from gui import theme
from gui.model import Model
from gui.qt import Qt, QtWidgets, plain_label
from gui.wording import in_window_terms
from receiver.advice import reason_message
from receiver.iq.stream_log import describe_counters
from receiver.message import Message
from receiver.report import Report, radius_95_m
from receiver.support.endpoints import is_endless
from receiver.support.text import printable
from receiver.support.units import format_hz

_MOST_HEADLINE_PIXELS, _MOST_NAME_CHARACTERS = 86, 45
_NEXT_STEP = (
    "For a position, place their masts and calibrate, or make a survey. Network \u25b8 Listen deeper may find more."
)


def _colour(label: QtWidgets.QLabel, background: str, extra: str = "") -> None:
    style = f"background: {background}; color: {theme.TEXT}; padding: 3px 8px; {extra}"
    if label.styleSheet() != style:  # setting it restyles the widget, changed or not
        label.setStyleSheet(style)


def _summary(report: Report) -> str | Message:
    fix = report.fix
    if fix is None:
        return Message("No fix: ", reason_message(report.reason or ""))
    radius_m = radius_95_m(fix)
    place = (
        f"{fix.x_m:.2f} m east, {fix.y_m:.2f} m north"
        if fix.lat is None
        else f"{fix.lat:.6f}\u00b0, {fix.lon:.6f}\u00b0"
    )
    speed = f"   {math.hypot(report.track.vx_m_s, report.track.vy_m_s):.1f} m/s" if report.track else ""
    if report.source == "gnss":
        return f"{place}   \u00b1{radius_m:.2f} m (95 %){speed}   by GNSS"
    late = [s.id for s in report.stations if s.note and s.note.startswith(("late", "outlier"))]
    used = f"{sum(station.used for station in report.stations)} of {len(report.stations)} stations"
    return f"{place}   \u00b1{radius_m:.2f} m (95 %){speed}   DOP {fix.dop:.1f}   {used}{_distrusted(late)}"


def _distrusted(names: list[str]) -> str:
    """Long names are only counted, so that the headline stays short."""
    named = ", ".join(names)
    return f"; distrusts {named if len(named) <= _MOST_NAME_CHARACTERS else len(names)}" if names else ""


def _listening(model: Model) -> str | Message:
    assert model.status is not None
    if (report := model.report) is None:
        share = f" {model.status.searched_share:.0%}" if model.status.searched_share else ""
        return (
            f"Found {len(model.cells)} cell(s); timing them\u2026"
            if model.cells
            else f"Searching for cells\u2026{share}"
        )
    if not report.stations:
        reason = reason_message(report.reason or "")
        return "No cell is heard in this frame." if model.cells else Message("No cell is heard: ", reason)
    return f"Hearing {len(report.stations)} {model.status.signal} cell(s). {_NEXT_STEP}"


class Headline(QtWidgets.QWidget):
    """Where the mobile is and how sure that is; or an error, or that the plots are stale. Under that, any news."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        self.label, self.news = plain_label(), plain_label()
        self._texts: dict[QtWidgets.QLabel, str | Message] = {}
        self._tallest = (0, 0)  # the width, and the most height that a frame's summary has needed at it
        for label in (self.label, self.news):
            label.setWordWrap(True)
            label.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Preferred)
        theme.stack(self, self.label, self.news)

    def draw(self, error: str | Message | None, news: Message | None) -> None:
        model = self._model
        report, stale = model.report, model.staleness()
        text: str | Message = ""
        background, summary = theme.PANEL, False
        if error or (stale and report):
            text, background = error or f"STALE: {stale}. The plots show the last frame received.", theme.ALERT
        elif model.listening and model.view:
            text = _listening(model)
        elif report:
            text, background, summary = _summary(report), theme.PANEL if report.fix else theme.WARNING, True
        _colour(self.label, background, "font-size: 15px;")
        _colour(self.news, theme.BACKGROUND, "font-size: 12px;")
        heights = []
        for label, words in ((self.label, text), (self.news, Message(news, "  (Esc dismisses this.)") if news else "")):
            if words != self._texts.get(label):
                self._texts[label] = words
                label.setText(in_window_terms(words))
                label.setVisible(bool(words))
            # A layout would size wrapped text for its narrowest width.
            heights.append(min(label.heightForWidth(self.width()), _MOST_HEADLINE_PIXELS) if words else 0)
        # Each change of height lays every view out again, so summaries that wrap by turns keep the taller one's.
        if summary and self._tallest[0] == self.width():
            heights[0] = max(heights[0], self._tallest[1])
        self._tallest = (self.width(), heights[0] * summary)
        self.setFixedHeight(sum(heights))


class StatusBar(QtWidgets.QStatusBar):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        self.labels = {
            name: plain_label() for name in ("state", "source", "rate", "time", "lag", "gaps", "load", "track", "note")
        }
        for name, label in self.labels.items():
            label.setFont(theme.small_font())
            label.setContentsMargins(5, 0, 5, 0)
            self.addWidget(label, name == "note")
        self.labels["note"].setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Preferred)

    def _state(self) -> tuple[str, str]:
        status = self._model.status
        if self._model.staleness():
            return "STALE", theme.ALERT
        if self._model.busy:
            return "WORKING", theme.FAINT
        if status is None or self._model.report is None:
            return "WAITING", theme.WARNING
        if playback := status.playback:
            return (
                ("ENDED", theme.FAINT)
                if playback.finished
                else ("PAUSED", theme.FAINT)
                if playback.paused
                else ("REPLAY", theme.GOOD)
            )
        return ("RECORDING" if status.recording else "LIVE"), theme.GOOD

    def draw(self) -> None:
        status, report = self._model.status, self._model.report
        state, background = self._state()
        _colour(self.labels["state"], background, "font-weight: bold; font-size: 11px;")
        texts = dict.fromkeys(self.labels, "") | {"state": state}
        if status:
            track = report.track if report else None
            recording = (
                status.recording and f"{status.recorded_bytes / 1e6:.0f} MB recorded to {Path(status.recording).name}"
            )
            source = status.source if is_endless(status.source) else Path(status.source).name
            counters = status.counters
            if status.playback and not counters.unmarked_gaps:  # a recording's gaps may be bursts, made on purpose
                counters = replace(counters, gaps=0, lost_samples=0)
            texts |= {
                "source": printable(source if len(source) <= 44 else f"{source[:22]}\u2026{source[-21:]}"),
                "rate": f"{status.signal or 'samples'} at {format_hz(status.sample_rate_hz, 'sps')}"
                if status.sample_rate_hz
                else f"{status.signal or ''} observables".lstrip() * (not status.has_samples),
                "time": f"time {report.time_s:.2f} s" if report else "",
                "lag": f"lag {status.lag_s:.2f} s",
                "gaps": f"gaps {counters.gaps}",
                "load": f"load {status.load:.0%}",
                "track": f"track {track.state}{', coasting' if track.misses else ''}" if track else "no track",
                "note": recording or describe_counters(counters),
            }
        note = self.labels["note"]
        texts["note"] = note.fontMetrics().elidedText(
            printable(texts["note"]), Qt.TextElideMode.ElideRight, max(note.width() - 12, 200)
        )
        for name, text in texts.items():
            self.labels[name].setText(text)
