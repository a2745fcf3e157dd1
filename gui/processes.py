"""The transmitter and receiver processes that the window starts itself."""

from gui.launch import Launch, arguments
from receiver.message import Message
from receiver.support.children import Child, free_endpoint
from transmitter_sim.scenario_files import load_scenario


class Processes:
    """On ports of their own, so that they never collide with a transmitter or receiver already running."""

    def __init__(self, launch: Launch) -> None:
        self.reports, self.truth = free_endpoint(), None
        self.children: dict[str, Child] = {}
        flags, source = {"--reports": self.reports} | launch.position_flags(), launch.samples
        if launch.scenario:
            scenario, source, self.truth = load_scenario(launch.scenario), free_endpoint(), free_endpoint()
            sending: dict[str, object] = {"--to": source, "--truth": self.truth}
            flags |= {"--frame": launch.settings.frame_s, "--signal": launch.settings.signal}
            flags["--origin"] = launch.lists.origin
            if (reference := scenario.reference) and not (scenario.assist_rtds or launch.guided):
                sending["--reference-to"] = flags["--reference"] = free_endpoint()
                flags["--reference-at"] = f"{reference.x_m},{reference.y_m}"
            self.children["transmitter"] = Child("transmitter_sim", arguments("run", launch.scenario, sending))
        else:
            flags |= launch.source_flags() | ({"--hold": True, "--speed": 1} if launch.capture else {})
        self.children["receiver"] = Child("receiver", arguments("run", source, flags))

    def failure(self) -> Message | None:
        for name, child in self.children.items():
            if (status := child.process.poll()) is not None:
                cause = Message(": ", child.last_words()) if status > 0 else Message()
                stop = "" if str(cause).endswith(".") else "."
                return Message(f"The {name} stopped", cause, f"{stop} F5 starts it again.")
        return None

    def close(self) -> None:
        for child in self.children.values():
            child.process.terminate()
        for child in self.children.values():
            child.close()
