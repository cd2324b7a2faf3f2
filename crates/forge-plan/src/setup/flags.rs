//! The flags that come before a target's: the toolchain's, the profile's and the environment's.

use std::ffi::OsString;

use forge_base::{Problem, World};
use forge_manifest::{Files, Key, Table};
use forge_packages::Package;
use forge_toolchain::{Language, env_flags, is_instrumenting};

/// The keys whose values go to a compile of `language`, in their order.
pub(crate) fn flag_keys(language: Language) -> [Key; 3] {
    let own = match language {
        Language::C => Key::CFlags,
        Language::Cxx => Key::CxxFlags,
        Language::Asm | Language::AsmCpp => Key::AsmFlags,
    };
    [Key::Defines, Key::Flags, own]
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
        files: &Files<'_>,
        package: &Package,
        table: &Table,
    ) -> Result<(), Problem> {
        for key in [
            Key::Defines,
            Key::Flags,
            Key::CFlags,
            Key::CxxFlags,
            Key::AsmFlags,
            Key::LinkFlags,
        ] {
            for entry in table.all(key) {
                // A path in a macro must be right wherever the program runs.
                let is_define = key == Key::Defines || entry.text.value.starts_with("-D");
                let value = package.expand(files, &entry.text, is_define)?;
                self.0
                    .extend((!value.is_empty()).then(|| (key, spell(key, value))));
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
        let variables = [
            ("CPPFLAGS", Key::Flags),
            ("CFLAGS", Key::CFlags),
            ("CXXFLAGS", Key::CxxFlags),
            ("ASFLAGS", Key::AsmFlags),
            ("LDFLAGS", Key::LinkFlags),
        ];
        for (name, key) in variables {
            self.0.extend(
                env_flags(world, &format!("{name}{suffix}"))?
                    .into_iter()
                    .map(|flag| (key, flag)),
            );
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

    fn of(&self, keys: &[Key]) -> Vec<OsString> {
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
