# The close file's `analyses`. See close.schema.yaml.
description: "a mapping such as {moments: true}"
type: object
additionalProperties: false
properties:
  moments: &switch {type: boolean, description: true or false}
