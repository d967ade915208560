// Reads JSON Schema into the few shapes that the form can edit.

/**
 * The alternatives that a schema allows, null aside. Each has a `kind`:
 * word, scalar, flag, list, matrix, set, items, model or map.
 */
export function shapesOf(schema, definitions) {
  const options = alternatives(schema, definitions);
  const shapes = options.flatMap((option) => describe(option, definitions));
  const scalars = shapes.filter((shape) => shape.kind === "scalar");
  // A number may also be sent as text, which is one box to type in all the same.
  const scalar = scalars.find((shape) => shape.numeric) ?? scalars[0];
  return shapes.filter((shape) => shape.kind !== "scalar" || shape === scalar);
}

function alternatives(schema, definitions) {
  if (schema.$ref) return alternatives(definitions[schema.$ref.split("/").pop()], definitions);
  if (schema["x-shorthand"]) return []; // another spelling of a model that is listed too
  const members = schema.anyOf ?? schema.oneOf;
  return members ? members.flatMap((member) => alternatives(member, definitions)) : [schema];
}

function describe(schema, definitions) {
  if ("const" in schema || schema.enum) return (schema.enum ?? [schema.const]).map((word) => ({ kind: "word", word }));
  switch (schema.type) {
    case "null":
      return [];
    case "boolean":
      return [{ kind: "flag" }];
    case "array":
      return [describeArray(schema, shapesOf(schema.items, definitions))];
    case "object":
      return [describeObject(schema)];
    default:
      return [{ kind: "scalar", numeric: schema.type !== "string", date: schema.format === "date" }];
  }
}

function describeArray(schema, items) {
  if (items[0].kind === "word") return { kind: "set", words: items.map((item) => item.word) };
  if (items[0].kind === "model") return { kind: "items", model: items[0] };
  return { kind: items[0].kind === "list" ? "matrix" : "list", mayBeEmpty: !schema.minItems };
}

function describeObject(schema) {
  const { title: name, description, properties, required = [], propertyNames, additionalProperties } = schema;
  if (properties) return { kind: "model", name, description, properties, required, type: properties.type?.const };
  if (!propertyNames?.enum) return { kind: "map", isByDate: propertyNames?.format === "date" };
  const each = { ...additionalProperties, default: "auto" };
  return { kind: "model", name: "ByKey", properties: Object.fromEntries(propertyNames.enum.map((key) => [key, each])), required };
}

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** The API takes a word in any case, and with spaces or hyphens for its underscores. */
export const spelling = (word) => String(word).trim().toLowerCase().replace(/[\s-]+/g, "_");

/** The shape that a value has, if any. A bare value may stand for a model's only required field. */
export function shapeOf(value, shapes) {
  const find = (...kinds) => shapes.find((shape) => kinds.includes(shape.kind));
  if (value == null) return undefined;
  if (Array.isArray(value)) return (Array.isArray(value[0]) && find("matrix")) || find("list", "matrix", "set", "items");
  const models = shapes.filter((shape) => shape.kind === "model");
  if (!isObject(value)) {
    const word = shapes.find((shape) => shape.kind === "word" && spelling(shape.word) === spelling(value));
    return word ?? find("scalar", typeof value === "boolean" && "flag") ?? models.find((model) => model.required.length === 1);
  }
  const knows = (model) => Object.keys(value).every((key) => key in model.properties || value[key] == null);
  return models.find((model) => (model.type && (value.type || models.length > 1) ? model.type === spelling(value.type) && knows(model) : knows(model))) ?? find("map");
}
