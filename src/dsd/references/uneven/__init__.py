"""Following a reference that was recorded on a flat floor over ground that is not flat."""

from dsd.features.onboard import OnboardState
from dsd.features.physical import PhysicalState
from dsd.references.uneven.fitting import FittedFooting
from dsd.references.uneven.footing import Footing
from dsd.references.uneven.legs import Legs


def footing_for(physical: PhysicalState) -> Footing:
    """Return one that fits the reference to the ground, unless the policy is blind or the legs are unlike a human's."""
    fitted = not isinstance(physical, OnboardState) and Legs.fit(physical)
    return FittedFooting(physical) if fitted else Footing(physical)
