title: Market risk
tables:
  - title: By sub-module
    columns:
      C0020: "Before the shock: assets"
      C0030: "Before the shock: liabilities"
      C0040: "After the shock: assets"
      C0050: "After the shock: liabilities, with loss absorption by provisions"
      C0060: "After the shock: net charge"
      C0070: "After the shock: liabilities, without loss absorption by provisions"
      C0080: "After the shock: gross charge"
    rows:
      R0100: {only: &charges [C0060, C0080], label: Interest rate risk}
      R0110: {level: 1, label: Interest rates down}
      R0120: {level: 1, label: Interest rates up}
      R0200: {only: *charges, label: Equity risk}
      R0210: {level: 1, label: Type 1 equities}
      R0221: {level: 2, only: &assets [C0020, C0040], label: "Type 1, ordinary"}
      R0230: {level: 2, only: *assets, label: "Type 1, strategic participations"}
      R0231: {level: 2, only: *assets, label: "Type 1, long-term"}
      R0240: {level: 2, only: *assets, label: "Type 1, duration-based"}
      R0250: {level: 1, label: Type 2 equities}
      R0261: {level: 2, only: *assets, label: "Type 2, ordinary"}
      R0270: {level: 2, only: *assets, label: "Type 2, strategic participations"}
      R0271: {level: 2, only: *assets, label: "Type 2, long-term"}
      R0280: {level: 2, only: *assets, label: "Type 2, duration-based"}
      R0291: {level: 1, label: Qualifying infrastructure corporate equities}
      R0295: {level: 1, label: Other qualifying infrastructure equities}
      R0300: Property risk
      R0400: {only: *charges, label: Spread risk}
      R0410: {level: 1, label: Bonds and loans}
      R0420: {level: 1, only: *charges, label: Credit derivatives}
      R0450: {level: 1, label: Securitisations}
      R0500: {only: [C0020, C0060, C0080], label: Concentration risk}
      R0600: {only: *charges, label: Currency risk}
      R0610: {level: 1, label: Foreign currencies up}
      R0620: {level: 1, label: Foreign currencies down}
      R0700: {only: *charges, label: Diversification}
      R0800: {only: *charges, total: true, label: Market risk}
