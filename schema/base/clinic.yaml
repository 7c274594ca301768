# yaml-language-server: $schema=../model.schema.json
# What every clinic has. A tenant extends it, and adds fields of its own.
entities:
  Patient:
    description: Someone whom the clinic looks after.
    fields:
      name: { type: string, required: true, minLength: 3, maxLength: 40, search: true }
      email: { type: string, format: email, unique: true, ignoreCase: true }
      born: date
      status: { type: enum, values: [in care, discharged], default: in care, index: true }
      tags: { type: string, list: true, maxItems: 10 }
      address:
        type: object
        fields: { street: string, city: string, zip: string }
      ward: { type: string, index: true }
      ssn: string
  VitalSigns:
    description: One set of readings.
    fields:
      patient: { type: ref, to: Patient, required: true, onDelete: cascade, inverse: vitals }
      taken_at: { type: datetime, required: true }
      Height: { type: float, min: 20, max: 280, description: In centimetres. }
      Weight: { type: float, min: 0, description: In kilograms. }
      pulse: { type: int, min: 0, max: 300 }
      device:
        type: union
        variants:
          Scale: { fields: { model: string } }
          Thermometer: { fields: { site: string } }
      extra: { type: json, description: Whatever else the device reported. }
    indexes:
      - { fields: [patient, -takenAt] }
