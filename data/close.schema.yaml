# The shape of a close file, as a JSON Schema. A description completes the sentence "Give ...".
$schema: https://json-schema.org/draft/2020-12/schema
description: a mapping with valuation_date, policies, curve, bases and products
type: object
additionalProperties: false
required: [valuation_date, currency, policies, curve, products]
properties:
  valuation_date: {type: string, description: a date such as 2026-09-30}
  currency: &currency {type: string, pattern: '^[A-Z]{3}$', description: a three-letter code such as EUR}
  company: {type: [string, number], description: the name to print on the report}
  to_confirm:
    description: a list of what is still a draft; each entry is a warning on every result
    type: array
    items: {type: string, description: "a sentence, in quotes if it has a colon"}
  policies:
    description: "a file's path, a mapping such as {file: policies.xlsx, sheet: In force}, or a list of these"
    type: [string, object]
    additionalProperties: false
    reads: files
    properties:
      query: {type: string, minLength: 1, description: a SQL query}
      database:
        type: string
        pattern: '^[A-Za-z_][A-Za-z0-9_]*$'
        description: the name of the environment variable that holds the database's URL, not the URL itself
  curve: {$ref: '#/$defs/curve', description: "a curve such as {flat: 0.03} or {file: curve.csv}"}
  tables:
    description: "a mapping such as qx: {file: qx.csv}"
    type: object
    additionalProperties:
      description: "a mapping such as {file: qx.csv}"
      type: object
      additionalProperties: false
      reads: file
      properties:
        <<: &table
          extend: &switch {type: boolean, description: true or false}
          per: {type: number, exclusiveMinimum: 0, description: "what the values are divided by, such as 1000 for per mille"}
          survivors: *switch
          bands: *switch
          across: {type: string, minLength: 1, description: "the name of the key whose values head the columns, such as sex"}
          part: {type: integer, minimum: 1, description: "the number of one of a published file's tables, from 1"}
          select_by: {enum: [issue_age, age], description: issue_age or age}
          base_year: {type: integer, minimum: 1900, maximum: 2200, description: "the year of the rates that this scale improves"}
        by: {type: string, minLength: 1, description: "the name of the key that chooses among the files, such as sex"}
        files:
          description: "a mapping such as {M: men.xml, F: women.xml}"
          type: object
          minProperties: 1
          additionalProperties:
            description: "a path, or a mapping such as {file: tables.xlsx, sheet: Men}"
            type: [string, object]
            additionalProperties: false
            required: [file]
            reads: file
            properties: *table
  bases:
    description: a mapping with best_estimate, and perhaps technical
    type: object
    additionalProperties: false
    required: [best_estimate]
    properties:
      best_estimate:
        description: a mapping with rates
        type: object
        additionalProperties: false
        properties:
          expense_inflation: {type: number, minimum: -0.5, maximum: 0.5, description: an annual rate such as 0.03 for 3%}
          rates: &rates
            description: "a mapping such as mortality: {annual: 0.01, risk: mortality}"
            type: object
            additionalProperties:
              description: "a mapping such as {annual: 0.01, risk: mortality}"
              type: object
              additionalProperties: false
              properties:
                intensity: &formula {type: [number, string], description: a number or a formula}
                annual: *formula
                risk:
                  enum: [mortality, disability, recovery, lapse]
                  description: mortality, disability, recovery or lapse
          scenarios:
            description: "a list such as [{weight: 0.5, factors: {inception: 1.4}}, {weight: 0.5}]"
            type: array
            minItems: 1
            items:
              description: "a mapping such as {weight: 0.5, factors: {inception: 1.4}}"
              type: object
              additionalProperties: false
              required: [weight]
              properties:
                weight: {type: number, minimum: 0, maximum: 1, description: a probability}
                factors:
                  description: "a mapping such as {inception: 1.4}"
                  type: object
                  additionalProperties: {type: number, minimum: 0, description: a factor of at least 0}
          drivers:
            description: "a mapping such as frailty: {model: cir, start: 1, mean: 1, speed: 0.2, volatility: 0.3}"
            type: object
            additionalProperties:
              description: "a mapping such as {model: cir, start: 1, mean: 1, speed: 0.2, volatility: 0.3}"
              type: object
              additionalProperties: false
              required: [model]
              reads: file
              properties:
                model: {enum: [cir, ornstein_uhlenbeck, paths], description: "cir, ornstein_uhlenbeck or paths"}
                start: {type: number, minimum: -1.0e+6, maximum: 1.0e+6, description: "the value at the valuation date, such as 1"}
                mean: {type: number, minimum: -1.0e+6, maximum: 1.0e+6, description: "the level to which it reverts, such as 1"}
                speed: {type: number, minimum: 0, maximum: 10, description: "a force of reversion from 0 to 10 a year"}
                volatility: {type: number, minimum: 0, maximum: 1.0e+6, description: "a number of at least 0, such as 0.3"}
                correlation:
                  description: "a mapping from other drivers, such as {frailty: 0.5}"
                  type: object
                  additionalProperties: {type: number, minimum: -1, maximum: 1, description: a correlation from -1 to 1}
                column: {type: [string, integer], description: the name of a column of the file}
      technical:
        description: a mapping with interest and rates
        type: object
        additionalProperties: false
        required: [interest]
        properties:
          interest:
            type: [number, string]
            minimum: -0.5
            maximum: 0.5
            description: an annual rate such as 0.01 for 1%, or a formula of the policy's columns
          rates: *rates
  products:
    description: a mapping from each product's name to its states, transitions and payments
    type: object
    minProperties: 1
    additionalProperties:
      description: a mapping with states, transitions and payments
      type: object
      additionalProperties: false
      required: [states, payments]
      properties:
        states:
          description: "a list of at most 50 different names, such as [alive, dead]"
          type: array
          minItems: 1
          maxItems: 50
          uniqueItems: true
          items: &name {type: [string, integer], minLength: 1, description: a name}
        term: *formula
        clock: {enum: [annual, monthly], description: "annual or monthly, or leave it out for continuous time"}
        decrements: {enum: [given, ordered], description: given or ordered}
        transitions:
          description: "a mapping such as alive -> dead: mortality"
          type: object
          additionalProperties: {type: string, description: the name of a rate in bases.best_estimate.rates}
        payments:
          description: "a mapping such as pension: {state: alive, amount: 1000, kind: benefit}"
          type: object
          minProperties: 1
          additionalProperties:
            description: "a mapping such as {state: alive, amount: 1000, kind: benefit}"
            type: object
            additionalProperties: false
            required: [amount, kind]
            properties:
              amount: *formula
              kind:
                enum: [premium, benefit, expense, surrender]
                description: premium, benefit, expense or surrender
              state: *name
              transition: {type: string, description: a move such as alive -> dead}
              frequency: {type: integer, minimum: 1, maximum: 366, description: "instalments a year, such as 12"}
              timing: {enum: [advance, arrears], description: advance or arrears}
              at: *formula
              from: *formula
              until: *formula
              waiting: &size {type: [number, string], minimum: 0, description: a number of at least 0 or a formula}
              revisable: *switch
              medical: *switch
        options:
          description: a mapping with surrender or free_policy
          type: object
          additionalProperties: false
          properties:
            surrender:
              description: "a mapping such as {state: active, rate: surrender, value: 0.98 * technical_reserve}"
              type: object
              additionalProperties: false
              required: [state, rate, value]
              properties:
                state: &states
                  type: [string, integer, array]
                  minItems: 1
                  uniqueItems: true
                  items: *name
                  description: a state, or a list of different states
                rate: &rate {type: string, description: the name of a rate in bases.best_estimate.rates}
                value: *size
            free_policy:
              description: "a mapping such as {state: active, rate: paid_up}"
              type: object
              additionalProperties: false
              required: [state, rate]
              properties: {state: *states, rate: *rate}
        fund:
          description: "a mapping such as {value: fund_value, charge: 0.01}"
          type: object
          additionalProperties: false
          required: [value]
          properties:
            value: *size
            charge: {type: [number, string], minimum: 0, maximum: 0.5, description: "a force such as 0.01 for 1%, or a formula"}
            premiums:
              description: "a mapping from a premium's name to the share that buys units, such as {premium: 0.97}"
              type: object
              additionalProperties: {type: [number, string], minimum: 0, maximum: 2, description: "a share such as 0.97, or a formula"}
            withdrawals: {type: array, uniqueItems: true, items: *name, description: a list of different payments}
            fee:
              description: "a mapping such as {amount: 0.005 * fund_base, frequency: 4}"
              type: object
              additionalProperties: false
              required: [amount]
              properties:
                amount: *size
                frequency: {type: integer, minimum: 1, maximum: 12, description: "times a year, from 1 to 12"}
            base:
              description: "a mapping such as {value: benefit_base, ratchet_every: 1}"
              type: object
              additionalProperties: false
              required: [value]
              properties:
                value: *size
                ratchet_every: {type: number, minimum: 0.08, maximum: 100, description: "years, from a month up, such as 1 or 0.25"}
            take_up:
              description: "a mapping such as {value: drawing, moves: {0 -> 1: 0.1}}"
              type: object
              additionalProperties: false
              required: [value, moves]
              properties:
                value: *size
                moves:
                  description: "a mapping such as 0 -> 1: 0.1"
                  type: object
                  minProperties: 1
                  additionalProperties: {type: [number, string], minimum: 0, maximum: 1, description: a probability or a formula}
            simulate: *switch
        currency: *currency
        line_of_business: {enum: [other_life, health], description: other_life or health}
        group_pension: *switch
        pooled_states:
          description: "one name with its states, such as {retired: [retired_healthy, retired_ill]}"
          type: object
          maxProperties: 1
          additionalProperties: &names
            {type: array, minItems: 1, uniqueItems: true, items: *name, description: a list of different names}
        bonus: {$ref: "#/$defs/bonus"}
        contract_boundary:
          description: "a mapping such as {at: 10, value: technical_reserve}"
          type: object
          additionalProperties: false
          required: [at]
          properties: {at: *formula, states: *names, value: *size}
  reinsurance:
    description: "a mapping from each treaty's name to its terms, such as alpine: {quota: 0.4}"
    type: object
    additionalProperties:
      description: a mapping with quota or surplus
      type: object
      additionalProperties: false
      properties:
        products: *names
        payments: *names
        quota:
          {type: [number, string], minimum: 0, maximum: 1, description: "a share such as 0.4 for 40%, or a formula"}
        surplus:
          description: "a mapping such as {sum_insured: sum_assured, retention: 100000}"
          type: object
          additionalProperties: false
          required: [sum_insured, retention]
          properties: {sum_insured: *size, retention: *size, lines: *size}
        commission: {type: number, minimum: 0, maximum: 1, description: a share such as 0.1 for 10%}
        reinsurer: {type: string, minLength: 1, description: the reinsurer's name}
        credit_quality_step: {type: integer, minimum: 0, maximum: 6, description: a whole number from 0 to 6}
        collateral: {type: number, minimum: 0, description: an amount of at least 0}
  cohorts:
    description: "a list of different policy columns, such as [product, sex]"
    type: array
    minItems: 1
    uniqueItems: true
    items: *name
  hedging:
    description: "a mapping such as {tax: 0.153, expense: 0.002, bonds: [10, 30]}"
    type: object
    additionalProperties: false
    properties:
      tax: {type: number, minimum: 0, exclusiveMaximum: 1, description: a share such as 0.153 for 15.3%}
      expense: {type: number, minimum: 0, maximum: 0.1, description: a force such as 0.002 for 0.2% a year}
      bonds:
        description: "a list of different maturities, such as [10, 30]"
        type: array
        minItems: 1
        uniqueItems: true
        items: {type: number, minimum: 0.001, maximum: 200, description: "a maturity in years, up to 200"}
  controls:
    description: a mapping with rows, policies, sums, or last_close and movements
    type: object
    additionalProperties: false
    properties:
      rows: &control
        description: "a mapping such as {expected: 10000}"
        type: object
        additionalProperties: false
        required: [expected]
        properties:
          expected: {type: number, description: a number without separators}
          tolerance: &tolerance {type: number, minimum: 0, maximum: 1, description: a share such as 0.05 for 5%}
          action: &action {enum: [fail, flag], description: fail or flag}
      policies: *control
      sums:
        description: "a mapping such as sum_assured: {expected: 1500000000}"
        type: object
        additionalProperties: *control
      last_close: {type: string, minLength: 1, description: the path or URL of a result folder}
      movements:
        description: "a mapping such as best_estimate: {tolerance: 0.05}"
        type: object
        additionalProperties:
          description: "a mapping such as {tolerance: 0.05}"
          type: object
          additionalProperties: false
          required: [tolerance]
          properties: {tolerance: *tolerance, action: *action}
  numerics:
    description: a mapping with refinement, partition_rows, paths or seed
    type: object
    additionalProperties: false
    properties:
      refinement: {type: integer, minimum: 1, maximum: 16, description: a whole number from 1 to 16}
      paths: {type: integer, minimum: 64, maximum: 16384, description: "a number of paths from 64 to 16384, such as 4096"}
      seed: {type: integer, minimum: 0, maximum: 4294967295, description: a whole number such as 1}
      partition_rows: {type: integer, minimum: 1, maximum: 10000000, description: "up to 10000000 rows, such as 50000"}
