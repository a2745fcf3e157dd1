"""The public API under the project's own name: `import eotd` is `import receiver`."""

from receiver import *  # noqa: F403
from receiver import __all__, __version__  # noqa: F401
