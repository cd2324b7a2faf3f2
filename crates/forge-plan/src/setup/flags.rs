//! The flags that come before a target's: the toolchain's, the profile's and the environment's.

use std::ffi::OsString;

use forge_base::{Problem, World};
use forge_manifest::{Key, ProjectFiles, Table};
use forge_packages::Package;
use forge_toolchain::{Language, env_flags, is_instrumenting};

/// The key for the flags of `language` alone.
fn own_flags_key(language: Language) -> Key {
    Key::from_name(language.flags_key()).expect("each language's flags key is a manifest key")
}

/// The key that chooses the standard of `language`.
pub(crate) fn standard_key(language: Language) -> Option<Key> {
    Key::from_name(language.standard_key()?)
}

/// The keys whose values go to a compile of `language`, in their order.
pub(crate) fn flag_keys(language: Language) -> [Key; 3] {
    [Key::Defines, Key::Flags, own_flags_key(language)]
}

/// Every key that holds flags, with the environment variable that adds to it.
fn flag_variables() -> Vec<(Key, &'static str)> {
    let mut variables = vec![(Key::Flags, "CPPFLAGS")];
    for language in Language::all() {
        let pair = (own_flags_key(language), language.flags_variable());
        if !variables.contains(&pair) {
            variables.push(pair);
        }
    }
    variables.push((Key::LinkFlags, "LDFLAGS"));
    variables
}

/// Turns a value of one of the `flag_keys` into an argument. Defines stay among the flags, so that a later layer
/// overrides both.
pub(crate) fn spell(key: Key, value: OsString) -> OsString {
    if key == Key::Defines {
        [OsString::from("-D"), value].into_iter().collect()
    } else {
        value
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct BaseFlags(Vec<(Key, OsString)>);

impl BaseFlags {
    pub(super) fn add_table(
        &mut self,
        files: &ProjectFiles<'_>,
        package: &Package,
        table: &Table,
    ) -> Result<(), Problem> {
        for key in Key::COMPILE_FLAGS.into_iter().chain([Key::LinkFlags]) {
            for entry in table.all(key) {
                // A path in a macro must be right wherever the program runs.
                let is_define = key == Key::Defines || entry.text.value.starts_with("-D");
                let value = package.expand(files, &entry.text, is_define)?;
                if !value.is_empty() {
                    self.0.push((key, spell(key, value)));
                }
            }
        }
        Ok(())
    }

    pub(super) fn add_flags(&mut self, flags: &[&str]) {
        self.0
            .extend(flags.iter().map(|flag| (Key::Flags, flag.into())));
    }

    /// `suffix` ends each variable's name, as in `CFLAGS_FOR_BUILD`.
    pub(super) fn add_environment(
        &mut self,
        world: &dyn World,
        suffix: &str,
    ) -> Result<(), Problem> {
        for (key, name) in flag_variables() {
            for flag in env_flags(world, &format!("{name}{suffix}"))? {
                self.0.push((key, flag));
            }
        }
        Ok(())
    }

    pub(super) fn has_instruments(&self) -> bool {
        self.0.iter().any(|(_, flag)| is_instrumenting(flag))
    }

    /// Takes out sanitizers, coverage and profiling.
    pub(super) fn remove_instruments(&mut self) {
        self.0.retain(|(_, flag)| !is_instrumenting(flag));
    }

    pub(crate) fn of(&self, keys: &[Key]) -> Vec<OsString> {
        self.0
            .iter()
            .filter(|(key, _)| keys.contains(key))
            .map(|(_, flag)| flag.clone())
            .collect()
    }

    pub(crate) fn compile(&self, language: Language) -> Vec<OsString> {
        self.of(&flag_keys(language))
    }

    pub(crate) fn link(&self) -> Vec<OsString> {
        self.of(&[Key::LinkFlags])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manifest_knows_every_language_and_its_keys() {
        let schema = forge_manifest::schema();
        for language in Language::all() {
            assert_eq!(own_flags_key(language).name(), language.flags_key());
            assert_eq!(
                standard_key(language).map(Key::name),
                language.standard_key()
            );
            assert!(Key::COMPILE_FLAGS.contains(&own_flags_key(language)));
            assert!(standard_key(language).is_none_or(|key| Key::STANDARDS.contains(&key)));
            for name in [language.name(), language.flags_key()] {
                assert!(schema.contains(&format!("\"{name}\"")), "{name}");
            }
        }
    }
}
