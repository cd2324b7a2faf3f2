//! Writes the sections as a JSON Schema, for editors.

use serde_json::{Map, Value, json};

use crate::key::{Section, Shape, StringRole};
use crate::sections::{OPTION, ROOT, SECTIONS, SUBDIR};

/// The JSON Schema of forge.toml, be it a project's root or a subdir.
pub fn schema() -> String {
    let definitions: Map<_, _> = SECTIONS
        .iter()
        .map(|section| (section.id.to_owned(), object(section, &section.sources())))
        .collect();
    let mut schema = object(&ROOT, &[&ROOT, &SUBDIR]);
    schema["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    schema["title"] = json!("forge.toml");
    schema["definitions"] = Value::Object(definitions);
    format!("{schema:#}\n")
}

fn object(section: &Section, sources: &[&Section]) -> Value {
    let mut properties = Map::new();
    for field in sources.iter().flat_map(|source| source.fields()) {
        let mut property = describe(field.shape, section);
        property["description"] = json!(field.doc);
        properties.entry(field.key.name()).or_insert(property);
    }
    json!({ "type": "object", "description": section.doc, "properties": properties, "additionalProperties": false })
}

fn describe(shape: Shape, holder: &Section) -> Value {
    let link = |section: &Section| json!({ "$ref": format!("#/definitions/{}", section.id) });
    let map = |values: Value| json!({ "type": "object", "additionalProperties": values });
    match shape {
        Shape::Bool => json!({ "type": "boolean" }),
        Shape::Seconds => json!({ "type": "number", "exclusiveMinimum": 0 }),
        Shape::One(_) => json!({ "type": "string" }),
        Shape::Scalar(_) => json!({ "type": ["string", "number", "boolean"] }),
        Shape::Version => json!({ "type": ["string", "number"] }),
        Shape::Choice(valid) => json!({ "enum": valid }),
        Shape::Condition => json!({ "type": ["string", "boolean"] }),
        Shape::List(StringRole::Literal | StringRole::Argument) => {
            json!({ "type": ["array", "string", "integer"], "items": { "type": ["string", "integer"] } })
        }
        Shape::List(_) => json!({ "type": ["array", "string"], "items": { "type": "string" } }),
        Shape::Map(inner) => map(describe(*inner, holder)),
        Shape::Table(section) => json!({ "allOf": [link(section)] }),
        Shape::Tables(section) if section.is(&OPTION) => map(
            json!({ "anyOf": [describe(Shape::Scalar(StringRole::Literal), holder), link(section)] }),
        ),
        Shape::Tables(section) => map(link(section)),
        Shape::When => map(link(holder)),
    }
}
