title: Life underwriting risk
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
      R0100: Mortality risk
      R0200: Longevity risk
      R0300: Disability and morbidity risk
      R0400: {only: &charges [C0060, C0080], label: Lapse risk}
      R0410: {level: 1, label: Lapse rates up}
      R0420: {level: 1, label: Lapse rates down}
      R0430: {level: 1, label: Mass lapse}
      R0500: Expense risk
      R0600: Revision risk
      R0700: Catastrophe risk
      R0800: {only: *charges, label: Diversification}
      R0900: {only: *charges, total: true, label: Life underwriting risk}
