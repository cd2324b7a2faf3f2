//! Gives a project's options their values.

use std::collections::BTreeMap;

use forge_base::{Place, Problem};
use forge_manifest::{Key, Project, Scalar};

/// The option that every project has.
pub const DEFAULT_LIBRARY: &str = "default-library";
const LIBRARY_KINDS: [&str; 2] = ["static", "shared"];

/// A value given to an option from outside its project.
#[derive(Clone, Debug)]
pub struct OptionChoice {
    /// `option`, or `dependency:option`.
    pub name: String,
    pub value: String,
    /// `None` for the command line.
    pub place: Option<Place>,
}

/// Returns the value of each option. A later choice wins. `library` is the parent project's `default-library`.
pub(crate) fn resolve(
    project: &Project,
    library: Option<&Scalar>,
    choices: &[OptionChoice],
) -> Result<BTreeMap<String, Scalar>, Problem> {
    let library = library
        .cloned()
        .unwrap_or_else(|| Scalar::Text(LIBRARY_KINDS[0].into()));
    let mut values = BTreeMap::from([(DEFAULT_LIBRARY.to_owned(), library)]);
    for (name, option) in &project.options {
        for default in option.table.all(Key::Default) {
            allow(project, name, &default.text.value)
                .map_err(|problem| problem.at(&default.text.place))?;
            values.insert(name.clone(), default.scalar());
        }
    }
    for choice in choices {
        let value = choose(project, &values, choice).map_err(|problem| Problem {
            place: choice.place.clone(),
            ..problem
        })?;
        values.insert(choice.name.clone(), value);
    }
    Ok(values)
}

fn choose(
    project: &Project,
    values: &BTreeMap<String, Scalar>,
    choice: &OptionChoice,
) -> Result<Scalar, Problem> {
    let OptionChoice { name, value, .. } = choice;
    match values.get(name) {
        None => {
            let names: Vec<&str> = values.keys().map(String::as_str).collect();
            Err(
                Problem::new(format!("project `{}` has no option `{name}`", project.name))
                    .suggest(name, names.iter().copied())
                    .hint(format!("its options are {}", names.join(", "))),
            )
        }
        Some(Scalar::Bool(_)) => match value.to_lowercase().as_str() {
            "true" | "on" | "yes" | "1" => Ok(Scalar::Bool(true)),
            "false" | "off" | "no" | "0" => Ok(Scalar::Bool(false)),
            _ => Err(Problem::new(format!(
                "option `{name}` is `true` or `false`, not `{value}`"
            ))),
        },
        Some(Scalar::Text(_)) => allow(project, name, value).map(|()| Scalar::Text(value.clone())),
    }
}

/// The values that an option may have, or none if it may have any.
pub(crate) fn allowed<'p>(project: &'p Project, name: &str) -> Vec<&'p str> {
    if name == DEFAULT_LIBRARY {
        return LIBRARY_KINDS.to_vec();
    }
    let entries = project
        .options
        .get(name)
        .into_iter()
        .flat_map(|option| option.table.all(Key::Values));
    entries.map(|entry| entry.text.value.as_str()).collect()
}

fn allow(project: &Project, name: &str, value: &str) -> Result<(), Problem> {
    let valid = allowed(project, name);
    if valid.is_empty() || valid.contains(&value) {
        return Ok(());
    }
    Err(Problem::new(format!(
        "option `{name}` cannot be `{value}`: it is one of {}",
        valid.join(", ")
    ))
    .suggest(value, valid))
}
