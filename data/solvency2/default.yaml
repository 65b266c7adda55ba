# Counterparty default risk. Each set holds from its date, and a later one lists only what changes.
# Articles are those of Delegated Regulation (EU) 2015/35.
2016-01-01:
  probability:                    # Art. 199: of default within a year
    by_step: [0.00002, 0.0001, 0.0005, 0.0024, 0.012, 0.042, 0.042]
    unrated_bank: 0.005
    unrated: 0.042

  reinsurer:                      # Art. 192(2): the loss given default
    loss_rate: 0.5
    mitigation: 0.5               # the share of the risk-mitigating effect that counts as exposure
    collateral: 0.5               # Art. 197(7): F, the lower of its two values

  expected_loss_rate: 0.5         # Art. 61: in the adjustment of recoverables

  type1:                          # Art. 200: [deviation up to this share of all losses, its multiple]
    - [0.07, 3]
    - [0.20, 5]

  type2: {receivable: 0.15, receivable_overdue: 0.90}     # Art. 202
  correlation: 0.75               # Art. 189(1): of the two types
