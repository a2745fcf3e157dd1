"""What the window shows before any data."""

from collections.abc import Callable

from gui.qt import Qt, QtWidgets, plain_label, show_share
from receiver.output.messages import Status


class WaitingPage(QtWidgets.QWidget):
    def __init__(self, choices: dict[str, Callable[[], None]], cancel: Callable[[], None]) -> None:
        super().__init__()
        self.heading, self.advice = plain_label(), plain_label()
        self.heading.setStyleSheet("font-size: 22px;")
        self.advice.setStyleSheet("font-size: 14px;")
        layout, row = QtWidgets.QVBoxLayout(self), QtWidgets.QHBoxLayout()
        layout.setSpacing(18)
        layout.addStretch()
        for label in (self.heading, self.advice):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
            label.setWordWrap(True)
            layout.addWidget(label)
        self.bar, self.cancel = QtWidgets.QProgressBar(), QtWidgets.QPushButton("Cancel")
        self.bar.setFixedWidth(400)
        self.cancel.setMinimumSize(190, 34)
        self.cancel.clicked.connect(lambda: cancel())
        for widget in (self.bar, self.cancel):
            layout.addWidget(widget, 0, Qt.AlignmentFlag.AlignCenter)
        self.buttons = {text: QtWidgets.QPushButton(text) for text in choices}
        row.addStretch()
        for text, button in self.buttons.items():
            button.clicked.connect(lambda _=False, text=text: choices[text]())
            button.setMinimumSize(190, 34)
            row.addWidget(button)
        row.addStretch()
        layout.addLayout(row)
        layout.addStretch()

    def draw(self, reports: str, status: Status | None, launched: str | None, stopped: bool) -> None:
        """`status` is the receiver's, once one has answered; `launched` is what the window itself started."""
        starting = None if stopped else launched
        source, share = (status.source, status.searched_share) if status else (None, None)
        show_share(self.bar, share)
        for widget in (self.bar, self.cancel):
            widget.setVisible(bool(starting))
        for button in self.buttons.values():
            button.setVisible(not starting)
        if starting:
            heading, advice = f"Starting {starting}", "The plots follow the first whole frame."
        elif stopped:
            heading, advice = "Stopped", "F5 tries again. Or choose below."
        elif source:
            heading = f"The receiver is waiting for samples on {source}"
            advice = "Run  eotd-tx run  in a terminal, or start the flowgraph that feeds it."
        else:
            heading = f"Waiting for a receiver on {reports}"
            advice = "Run  eotd-tx run  and  eotd-rx run  in two terminals, or choose below."
            advice += "\nA recording can also be dropped on this window."
        self.heading.setText(heading)
        self.advice.setText(advice)
