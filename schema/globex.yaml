# yaml-language-server: $schema=./model.schema.json
extends: clinic
entities:
  Patient:
    fields:
      blood type: { type: enum, values: [A+, A-, B+, B-, AB+, AB-, O+, O-] }
      insured: { type: boolean, default: false }
  VitalSigns:
    fields:
      Oxygen (%): { type: int, min: 0, max: 100 }
      daily:
        type: object
        list: true
        maxItems: 31
        description: What a wearable recorded on each day since the last visit.
        fields:
          day: { type: date, required: true }
          steps: { type: int, min: 0 }
