/** Finds the fields of an input that its parser threw away without a word. */
import type { JsonObject } from '../../contract/blocks.js';
import { resolveRef } from '../schema/index.js';
import { isObject } from '../schema/modernise.js';

type Path = (string | number)[];

/** A field counts if `parsed` lacks it and `root` does not declare it. A declared one may have been transformed. */
export function droppedFields(given: JsonObject, parsed: unknown, root: JsonObject): Path[] {
  const walk = (value: unknown, kept: unknown, schemas: unknown[], path: Path): Path[] => {
    const shapes = shapesFor(value, schemas, root);
    if (Array.isArray(value)) {
      return value.flatMap((item, index) => {
        const items = shapes.map(
          (shape) => Object(shape.prefixItems)[index] ?? Object(shape.items)[index] ?? shape.items,
        );
        return walk(item, Object(kept)[index], items, [...path, index]);
      });
    }
    if (!isObject(value) || !shapes.some((shape) => shape.properties || shape.additionalProperties)) return [];
    return Object.entries(value).flatMap(([key, field]) => {
      const declared = shapes.flatMap(({ properties, additionalProperties, patternProperties }) =>
        Object.hasOwn(Object(properties), key)
          ? [Object(properties)[key]]
          : additionalProperties || (patternProperties ? true : []),
      );
      if (declared.length > 0) return walk(field, Object(kept)[key], declared, [...path, key]);
      return Object.hasOwn(Object(kept), key) ? [] : [[...path, key]];
    });
  };
  return walk(given, parsed, [root], []);
}

/** The schemas and all their branches, but for those whose constants, as in a tagged union, rule the value out. */
function shapesFor(value: unknown, schemas: unknown[], root: JsonObject): JsonObject[] {
  const fits = ({ properties }: JsonObject): boolean =>
    Object.entries(Object(properties)).every(([key, property]) => {
      const [wanted, found] = [Object(property).const, Object(value)[key]];
      return wanted === undefined || found === undefined || wanted === found;
    });
  const shapes = new Set(schemas.filter(isObject));
  for (const { $ref, allOf, anyOf, oneOf } of shapes) {
    for (const branch of [resolveRef(root, $ref), allOf, anyOf, oneOf].flat()) {
      if (isObject(branch) && fits(branch)) shapes.add(branch);
    }
  }
  return [...shapes];
}
