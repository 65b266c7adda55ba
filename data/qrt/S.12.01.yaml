title: Life and SLT health technical provisions
tables:
  - title: By line of business
    columns:
      C0020: With-profit
      C0030: "Index-linked and unit-linked: all"
      C0040: "Index-linked and unit-linked: without options and guarantees"
      C0050: "Index-linked and unit-linked: with options or guarantees"
      C0060: "Other life: all"
      C0070: "Other life: without options and guarantees"
      C0080: "Other life: with options or guarantees"
      C0090: Annuities from non-life contracts
      C0100: Accepted reinsurance
      C0150: Total life, with unit-linked
      C0160: "Direct health: all"
      C0170: "Direct health: without options and guarantees"
      C0180: "Direct health: with options or guarantees"
      C0190: Health annuities from non-life contracts
      C0200: Accepted health reinsurance
      C0210: Total SLT health
    rows:
      R0010:
        label: Technical provisions calculated as a whole
        only: &lines [C0020, C0030, C0060, C0090, C0100, C0150, C0160, C0190, C0200, C0210]
      R0020: {only: *lines, label: Recoverables of those calculated as a whole}
      R0030:
        label: Gross best estimate
        only: &split
          [C0020, C0040, C0050, C0070, C0080, C0090, C0100, C0150, C0170, C0180, C0190, C0200, C0210]
      R0040: {only: *split, level: 1, label: Recoverables before the adjustment for default}
      R0080: {only: *split, level: 1, label: Recoverables after the adjustment for default}
      R0090: {only: *split, label: Best estimate less recoverables}
      R0100: {only: *lines, label: Risk margin}
      R0110: {only: *lines, label: Transitional on provisions calculated as a whole}
      R0120: {only: *split, label: Transitional on the best estimate}
      R0130: {only: *lines, label: Transitional on the risk margin}
      R0200: {only: *lines, total: true, label: Technical provisions}
      R0210: {only: *lines, total: true, label: Technical provisions less recoverables}
      R0240: {only: *lines, label: Value of future guaranteed benefits}
      R0250: {only: *lines, label: Value of future discretionary benefits}
      R0260: {only: *lines, label: Value of future expenses and other outgo}
      R0270: {only: *lines, label: Value of future premiums}
      R0280: {only: *lines, label: Value of other income}
      R0300: {only: *lines, label: Surrender value}
      R0330: {only: *lines, label: Best estimate subject to the volatility adjustment}
      R0340: {only: *lines, label: Technical provisions without the volatility adjustment}
      R0370: {only: *lines, label: Expected profit in future premiums}
