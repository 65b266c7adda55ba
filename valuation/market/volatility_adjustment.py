"""An insurer's volatility adjustment from the review on."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class VolatilityAdjustment:
    """Reference: Directive 2009/138/EC, Art. 77d, as amended by Directive (EU) 2025/2."""

    share: float
    country_multiple: float
    country_from: float
    country_in_full: float

    def rate(self, cssr: float, spread: float, country_spread: float = 0.0, debt_share: float = 0.0) -> float:
        """An annual rate in whole basis points, a half rounded away from 0:

            share CSSR (S + omega max(S_country - multiple S, 0))

        S are risk-corrected spreads, and CSSR is the credit spread sensitivity ratio. omega rises linearly
        from 0 to 1 as S_country debt_share goes from `country_from` to `country_in_full`.
        """
        omega = (country_spread * debt_share - self.country_from) / (self.country_in_full - self.country_from)
        macro = min(max(omega, 0), 1) * max(country_spread - self.country_multiple * spread, 0)
        points = round(self.share * cssr * (spread + macro) * 10_000, 9)  # a half stays a half
        return math.copysign(math.floor(abs(points) + 0.5), points) / 10_000
