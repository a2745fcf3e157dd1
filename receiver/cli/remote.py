"""What the window's commands do to a run."""

from collections.abc import Collection
from dataclasses import replace

from receiver.cli.playback import Player
from receiver.output import messages
from receiver.output.sample_tap import SampleTap
from receiver.stages.navigation import Navigation


def obey(
    command: messages.Command, navigation: Navigation, player: Player | None, tap: SampleTap, names: Collection[str]
) -> None:
    """Only a recording has a player, and only a live source can be tapped."""
    match command:
        case messages.Method(name):
            navigation.settings = replace(navigation.settings, method=name)
        case messages.Compare(on):
            navigation.compare = on
        case messages.Exclude(station, on) if station in names:
            excluded = navigation.settings.excluded
            navigation.settings = replace(
                navigation.settings, excluded=excluded | {station} if on else excluded - {station}
            )
        case messages.Record(True) if player is None:
            tap.start()
        case messages.Record(False):
            tap.stop()
        case messages.Pause(on) if player:
            player.pause(on)
        case messages.Step() if player:
            player.step()
        case messages.Speed(factor) if player:
            player.speed = factor
        case messages.Seek(time_s) if player:
            player.seek(time_s)
    if player and isinstance(command, messages.Method | messages.Compare | messages.Exclude):
        player.show_again()
