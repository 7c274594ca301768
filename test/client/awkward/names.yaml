# Names that are illegal in GraphQL, or that already mean something in JavaScript.
entities:
  Record:
    fields:
      3dModel: string
      2fa: boolean
      __x: int
      a.b: string
      $a: float
      seo:title: string
      größe: decimal
      имя: string
      名前: { type: enum, values: [1-9, in care, 名前] }
  Promise:
    fields:
      type: string
      length: int
      toString: string
      record: { type: ref, to: Record }
