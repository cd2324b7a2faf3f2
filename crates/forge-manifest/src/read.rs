//! Checks a TOML document against the sections, and flattens its tables.

use std::ops::Range;
use std::sync::Arc;

use forge_base::{Place, Problem, Source};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::key::{Field, Section, Shape, StringRole};
use crate::sections::OPTION;
use crate::{Condition, Key, ManifestEntry, NamedTable, Reach, Table, Text, hints, strings};

pub(crate) type Value<'a> = Spanned<DeValue<'a>>;

/// The context that the enclosing tables give a value.
#[derive(Clone, Default)]
struct ValueContext {
    reach: Reach,
    files: Option<Text>,
    when: Option<Arc<Condition>>,
    name: Option<Text>,
    is_listed: bool,
}

pub(crate) struct Reader<'s>(pub &'s Arc<Source>);

impl Reader<'_> {
    fn place(&self, span: Range<usize>) -> Place {
        Place {
            source: self.0.clone(),
            span,
        }
    }

    /// The keys of a table with their values, in the order in which they are written.
    pub(crate) fn pairs<'v, 'a>(&self, table: &'v DeTable<'a>) -> Vec<(Text, &'v Value<'a>)> {
        let text = |key: &Spanned<std::borrow::Cow<'_, str>>| Text {
            value: key.get_ref().to_string(),
            place: self.place(key.span()),
        };
        let mut pairs: Vec<_> = table
            .iter()
            .map(|(key, value)| (text(key), value))
            .collect();
        pairs.sort_by_key(|(key, _)| key.place.span.start);
        pairs
    }

    fn members<'v, 'a>(
        &self,
        key: &Text,
        value: &'v Value<'a>,
    ) -> Result<Vec<(Text, &'v Value<'a>)>, Problem> {
        match value.get_ref() {
            DeValue::Table(table) => Ok(self.pairs(table)),
            DeValue::Array(list) if list.iter().any(|item| item.get_ref().is_table()) => {
                Err(self.mismatch(key, value, "a table").hint(format!(
                    "write `[{}.NAME]`, with single brackets and the name inside",
                    key.value
                )))
            }
            _ => Err(self.mismatch(key, value, "a table")),
        }
    }

    pub(crate) fn field(
        &self,
        section: &'static Section,
        key: &Text,
        value: &Value<'_>,
    ) -> Result<&'static Field, Problem> {
        match section
            .field(&key.value)
            .or_else(|| section.sources().iter().find_map(|s| s.field(&key.value)))
        {
            Some(field) => Ok(field),
            None => Err(hints::unknown_key(key, section, value.get_ref().is_table())),
        }
    }

    pub(crate) fn table(
        &self,
        section: &'static Section,
        key: &Text,
        value: &Value<'_>,
    ) -> Result<Table, Problem> {
        let mut table = Table::default();
        self.fill(&mut table, section, key, value, &ValueContext::default())?;
        table
            .entries
            .sort_by_key(|entry| entry.when.as_ref().map(|when| when.text.value.clone()));
        Ok(table)
    }

    /// The tables below `key`, such as each `[bin.NAME]`.
    pub(crate) fn named(
        &self,
        section: &'static Section,
        key: &Text,
        value: &Value<'_>,
    ) -> Result<Vec<NamedTable>, Problem> {
        let read = |(name, value): (Text, &Value<'_>)| {
            strings::check(&name, StringRole::Target)?;
            let table = if value.get_ref().is_table() {
                self.table(section, &name, value)?
            } else if section.is(&OPTION) {
                self.single_field(&OPTION.own[0], &name, value)?
            } else {
                return Err(self.unnamed(section, key, &name, value));
            };
            Ok(NamedTable { name, table })
        };
        self.members(key, value)?.into_iter().map(read).collect()
    }

    fn unnamed(&self, section: &Section, key: &Text, name: &Text, value: &Value<'_>) -> Problem {
        if section.field(&name.value).is_some() || name.value == "name" {
            let cause = format!("`[{}]` needs a name before its keys", key.value);
            return Problem::new(cause)
                .at(&key.place)
                .hint(format!("write `{}`", section.title));
        }
        let keys: Vec<&str> = section
            .fields()
            .take(4)
            .map(|field| field.key.name())
            .collect();
        let hint = format!(
            "write `{} = {{ KEY = ... }}`, with keys such as {}",
            name.value,
            keys.join(", ")
        );
        self.mismatch(name, value, "a table").hint(hint)
    }

    /// Reads a single field as a table of its own.
    pub(crate) fn single_field(
        &self,
        field: &Field,
        key: &Text,
        value: &Value<'_>,
    ) -> Result<Table, Problem> {
        let mut table = Table::default();
        self.value(
            &mut table,
            field.key,
            field.shape,
            key,
            value,
            &ValueContext::default(),
        )?;
        Ok(table)
    }

    fn fill(
        &self,
        out: &mut Table,
        section: &'static Section,
        key: &Text,
        value: &Value<'_>,
        within: &ValueContext,
    ) -> Result<(), Problem> {
        for (key, value) in self.members(key, value)? {
            let field = self.field(section, &key, value)?;
            match field.shape {
                Shape::Table(inner) => {
                    let reach = if field.key == Key::Public {
                        Reach::Public
                    } else {
                        Reach::Interface
                    };
                    self.fill(
                        out,
                        inner,
                        &key,
                        value,
                        &ValueContext {
                            reach,
                            ..within.clone()
                        },
                    )?;
                }
                Shape::Tables(inner) => {
                    for (glob, value) in self
                        .members(&key, value)
                        .map_err(|p| p.hint("sources are listed in `sources`"))?
                    {
                        strings::check(&glob, StringRole::Path)?;
                        self.fill(
                            out,
                            inner,
                            &glob,
                            value,
                            &ValueContext {
                                files: Some(glob.clone()),
                                ..within.clone()
                            },
                        )?;
                    }
                }
                Shape::When if within.when.is_some() => {
                    return Err(Problem::new("conditions do not nest")
                        .at(&key.place)
                        .hint("join them with `&&`"));
                }
                Shape::When => {
                    let hint = "write `when.CONDITION.KEY = ...`, or `enabled = \"CONDITION\"` for a whole target";
                    for (text, value) in self.members(&key, value).map_err(|p| p.hint(hint))? {
                        let when = Some(Arc::new(Condition::parse(&text)?));
                        self.fill(
                            out,
                            section,
                            &text,
                            value,
                            &ValueContext {
                                when,
                                ..within.clone()
                            },
                        )?;
                    }
                }
                shape => self.value(out, field.key, shape, &key, value, within)?,
            }
        }
        Ok(())
    }

    fn value(
        &self,
        out: &mut Table,
        key: Key,
        shape: Shape,
        written: &Text,
        value: &Value<'_>,
        within: &ValueContext,
    ) -> Result<(), Problem> {
        let (text, role) = match (shape, value.get_ref()) {
            (Shape::Map(inner), _) => {
                for (name, value) in self.members(written, value)? {
                    strings::check(&name, StringRole::Target)?;
                    self.value(
                        out,
                        key,
                        *inner,
                        &name,
                        value,
                        &ValueContext {
                            name: Some(name.clone()),
                            ..within.clone()
                        },
                    )?;
                }
                return Ok(());
            }
            (Shape::List(role), DeValue::Array(list)) if !within.is_listed => {
                let within = ValueContext {
                    is_listed: true,
                    ..within.clone()
                };
                for item in list.iter() {
                    self.value(out, key, Shape::List(role), written, item, &within)?;
                }
                return Ok(());
            }
            (Shape::One(role) | Shape::List(role) | Shape::Scalar(role), DeValue::String(text)) => {
                (text.to_string(), role)
            }
            (Shape::Version, DeValue::String(text)) => (text.to_string(), StringRole::Argument),
            (Shape::Choice(_) | Shape::Condition, DeValue::String(text)) => {
                (text.to_string(), StringRole::Literal)
            }
            (Shape::Bool | Shape::Scalar(_) | Shape::Condition, DeValue::Boolean(value)) => {
                (value.to_string(), StringRole::Literal)
            }
            (
                Shape::Seconds
                | Shape::Scalar(_)
                | Shape::Version
                | Shape::List(StringRole::Literal | StringRole::Argument),
                DeValue::Integer(number),
            ) => {
                let parsed = i128::from_str_radix(number.as_str(), number.radix());
                (
                    parsed
                        .map_err(|_| self.mismatch(written, value, "a smaller number"))?
                        .to_string(),
                    StringRole::Literal,
                )
            }
            (Shape::Seconds | Shape::Scalar(_) | Shape::Version, DeValue::Float(number)) => {
                (number.as_str().to_owned(), StringRole::Literal)
            }
            _ => return Err(self.wrong_shape(shape, written, value, within)),
        };
        let text = Text {
            value: text,
            place: self.place(value.span()),
        };
        strings::check(&text, role)?;
        match shape {
            Shape::Choice(valid) if !valid.contains(&text.value.as_str()) => {
                let cause = format!(
                    "`{key}` cannot be `{}`: it is one of {}",
                    text.value,
                    valid.join(", ")
                );
                return Err(Problem::new(cause)
                    .at(&text.place)
                    .suggest(&text.value, valid.iter().copied()));
            }
            Shape::Seconds
                if !text
                    .value
                    .parse::<f64>()
                    .is_ok_and(|s| s > 0.0 && s.is_finite()) =>
            {
                return Err(
                    Problem::new(format!("`{key}` must be more than 0 seconds")).at(&text.place)
                );
            }
            Shape::Condition => drop(Condition::parse(&text)?),
            _ => {}
        }
        out.entries.push(ManifestEntry {
            key,
            key_place: written.place.clone(),
            name: within.name.clone(),
            text,
            is_bool: value.get_ref().is_bool(),
            is_path: role == StringRole::Path,
            expands: !matches!(role, StringRole::Prose | StringRole::Literal),
            is_listed: matches!(shape, Shape::List(_)),
            reach: within.reach,
            files: within.files.clone(),
            when: within.when.clone(),
        });
        Ok(())
    }

    fn wrong_shape(
        &self,
        shape: Shape,
        key: &Text,
        value: &Value<'_>,
        within: &ValueContext,
    ) -> Problem {
        let wanted = match shape {
            Shape::Bool => "`true` or `false`, without quotes",
            Shape::Seconds => "a number of seconds",
            Shape::List(_) if within.is_listed => "a string in each place",
            Shape::List(_) => "a list of strings",
            Shape::Scalar(_) => "a string, a number or a boolean",
            _ => "a string",
        };
        let problem = self.mismatch(key, value, wanted);
        match shape {
            Shape::List(StringRole::Define) if value.get_ref().is_table() => {
                problem.hint("write `defines = [\"NAME=value\"]`")
            }
            Shape::List(_) if value.get_ref().is_table() => problem.hint(format!(
                "for a target's users write `public.{0}`, and under a condition `when.CONDITION.{0}`",
                key.value
            )),
            _ => problem,
        }
    }

    fn mismatch(&self, key: &Text, value: &Value<'_>, wanted: &str) -> Problem {
        let found = match value.get_ref() {
            DeValue::String(_) => "a string",
            DeValue::Integer(_) | DeValue::Float(_) => "a number",
            DeValue::Boolean(_) => "a boolean",
            DeValue::Datetime(_) => "a date",
            DeValue::Array(_) => "a list",
            DeValue::Table(_) => "a table",
        };
        Problem::new(format!(
            "`{}` takes {wanted}, but this is {found}",
            key.value
        ))
        .at(&self.place(value.span()))
    }
}
