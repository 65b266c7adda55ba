title: Own funds
tables:
  - title: Basic own funds
    columns: &tiers
      C0010: Total
      C0020: "Tier 1: unrestricted"
      C0030: "Tier 1: restricted"
      C0040: Tier 2
      C0050: Tier 3
    rows:
      R0010: {only: &capital [C0010, C0020, C0040], label: "Ordinary share capital, with own shares"}
      R0030: {only: *capital, label: Share premium on ordinary shares}
      R0040: {only: *capital, label: Initial funds and members' contributions of a mutual}
      R0050: {only: &debt [C0010, C0030, C0040, C0050], label: Subordinated accounts of a mutual's members}
      R0070: {only: [C0010, C0020], label: Surplus funds}
      R0090: {only: *debt, label: Preference shares}
      R0110: {only: *debt, label: Share premium on preference shares}
      R0130: {only: [C0010, C0020], label: Reconciliation reserve}
      R0140: {only: *debt, label: Subordinated liabilities}
      R0160: {only: [C0010, C0050], label: Net deferred tax assets}
      R0180: Other items approved by the supervisor
      R0220: {only: [C0010], label: Deduction for equity that does not qualify as own funds}
      R0230: Deduction for participations in financial and credit institutions
      R0290: {total: true, label: Basic own funds after deductions}
  - title: Available and eligible own funds
    columns: *tiers
    rows:
      R0400: {only: [C0010, C0040, C0050], label: Ancillary own funds}
      R0500: Available for the SCR
      R0510: {only: &minimum [C0010, C0020, C0030, C0040], label: Available for the MCR}
      R0540: {total: true, label: Eligible for the SCR}
      R0550: {only: *minimum, total: true, label: Eligible for the MCR}
      R0580: {only: [C0010], label: Solvency capital requirement}
      R0600: {only: [C0010], label: Minimum capital requirement}
      R0620: {only: [C0010], total: true, ratio: true, label: Eligible own funds over the SCR}
      R0640: {only: [C0010], total: true, ratio: true, label: Eligible own funds over the MCR}
  - title: Reconciliation reserve
    columns: {C0060: Amount}
    rows:
      R0700: Excess of assets over liabilities
      R0710: Own shares
      R0720: Foreseeable dividends and distributions
      R0730: Other items of basic own funds
      R0740: Own funds restricted by ring-fencing
      R0760: {total: true, label: Reconciliation reserve}
      R0770: Expected profit in future premiums, life
      R0780: Expected profit in future premiums, non-life
      R0790: Expected profit in future premiums, total
