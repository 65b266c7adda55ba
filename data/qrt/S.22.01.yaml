title: Impact of long-term guarantee measures and transitionals
tables:
  - title: Each measure removed in turn
    columns:
      C0010: With all measures
      C0020: "Transitional on technical provisions: without"
      C0030: "Transitional on technical provisions: impact"
      C0040: "Transitional on interest rates: without"
      C0050: "Transitional on interest rates: impact"
      C0060: "Volatility adjustment: without"
      C0070: "Volatility adjustment: impact"
      C0080: "Matching adjustment: without"
      C0090: "Matching adjustment: impact"
      C0100: Impact of all measures
    rows:
      R0010: Technical provisions
      R0020: Basic own funds
      R0030: {level: 1, label: Excess of assets over liabilities}
      R0040: {level: 1, label: Own funds restricted by ring-fencing}
      R0050: Own funds eligible for the SCR
      R0060: {level: 1, label: Eligible tier 1}
      R0070: {level: 1, label: Eligible tier 2}
      R0080: {level: 1, label: Eligible tier 3}
      R0090: Solvency capital requirement
      R0100: Own funds eligible for the MCR
      R0110: Minimum capital requirement
