# yaml-language-server: $schema=./model.schema.json
extends: clinic
entities:
  VitalSigns:
    fields:
      temp: { type: float, min: 80, max: 115, description: In degrees Fahrenheit. }
roles:
  nurse:
    Patient:
      read: { where: { ward: { eq: $claims.ward } }, except: [ssn] }
      create: { set: { ward: $claims.ward } }
      update: { where: { ward: { eq: $claims.ward } }, fields: [name, status] }
    VitalSigns:
      read: { where: { patient: { ward: { eq: $claims.ward } } } }
      create: true
  reception:
    Patient:
      read: { except: [ssn] }
      create: true
      update: { fields: [email, address] }
