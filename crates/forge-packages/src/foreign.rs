//! Turns what CMake describes, a source project or an installed package, into a package.

use std::collections::BTreeMap;
use std::rc::Rc;

use forge_base::{FilePath, Problem};
use forge_cmake::{CacheValue, ConfigureContext, ToolchainDescription};
use forge_manifest::{
    Key, Manifest, NamedTable, Project, ProjectFiles, Scalar, StringPart, Variable, parts,
};

use crate::{DEFAULT_LIBRARY, OptionChoice, Package, PackageEnvironment};

/// A dependency that CMake must be asked about, once for each toolchain.
#[derive(Debug)]
pub struct CmakeDependency {
    pub owner: Rc<Package>,
    pub entry: NamedTable,
    pub optional: bool,
    /// The folder of its CMakeLists.txt, or `None` for an installed package.
    pub(crate) dir: Option<FilePath>,
    /// That folder is described by a meson.build, and Meson takes CMake's place.
    pub(crate) is_meson: bool,
    pub(crate) settings: Vec<(String, CacheValue)>,
}

/// The cache variables for `entry`. Those of `choices` win.
pub(crate) fn settings(
    files: &ProjectFiles<'_>,
    owner: &Package,
    entry: &NamedTable,
    choices: &[OptionChoice],
) -> Result<Vec<(String, CacheValue)>, Problem> {
    let mut given = Vec::new();
    let is_shared = owner
        .options
        .get(DEFAULT_LIBRARY)
        .is_some_and(|kind| kind.to_string() == "shared");
    if is_shared && entry.table.entry(Key::CmakePackage).is_none() {
        given.push((
            DEFAULT_LIBRARY.to_owned(),
            CacheValue::Text("shared".into()),
        ));
    }
    for option in entry.table.all(Key::Options) {
        let value = match (option.scalar(), &parts(&option.text.value)?[..]) {
            (Scalar::Bool(is_on), _) => {
                CacheValue::Text(if is_on { "ON" } else { "OFF" }.to_owned())
            }
            (_, [StringPart::Variable(Variable::File(target))]) => {
                CacheValue::File((*target).to_owned())
            }
            _ => CacheValue::Text(
                owner
                    .expand(files, &option.text, true)?
                    .to_string_lossy()
                    .into_owned(),
            ),
        };
        given.push((
            option
                .name
                .as_ref()
                .map(|name| name.value.clone())
                .unwrap_or_default(),
            value,
        ));
    }
    given.extend(
        choices
            .iter()
            .map(|choice| (choice.name.clone(), CacheValue::Text(choice.value.clone()))),
    );
    let mut settings = BTreeMap::new();
    for (name, value) in given {
        if name.is_empty() || name.contains(['=', '\n']) {
            return Err(
                Problem::new(format!("`{name}` cannot be the name of a CMake variable"))
                    .at(&entry.name.place),
            );
        }
        if name == DEFAULT_LIBRARY {
            let is_shared = value == CacheValue::Text("shared".into());
            let switch = if is_shared { "ON" } else { "OFF" };
            settings.insert(
                "BUILD_SHARED_LIBS".to_owned(),
                CacheValue::Text(switch.to_owned()),
            );
        } else {
            settings.insert(name, value);
        }
    }
    Ok(settings.into_iter().collect())
}

impl CmakeDependency {
    /// Configures the dependency with CMake. The inner error says why an installed package was not found. If `may_run`
    /// is false and no earlier result is cached, that is the outer error.
    pub(crate) fn configure(
        &self,
        files: &ProjectFiles<'_>,
        environment: &PackageEnvironment,
        machine: &ToolchainDescription,
        may_run: bool,
    ) -> Result<Result<Package, Problem>, Problem> {
        let (name, table) = (&self.entry.name.value, &self.entry.table);
        let context = ConfigureContext {
            world: files.world,
            workshop: &environment.workshop,
            voice: &environment.voice,
            machine,
            name,
            settings: &self.settings,
        };
        let wanted = table.text(Key::CmakePackage).unwrap_or_default();
        let components: Vec<String> = table
            .all(Key::Components)
            .map(|entry| entry.text.value.clone())
            .collect();
        let unknown = || Problem::new(format!("dependency `{name}` has not been looked for"));
        let configured = match &self.dir {
            Some(dir) if self.is_meson => forge_cmake::meson_project(&context, dir, may_run)?,
            Some(dir) if may_run => forge_cmake::subproject(&context, dir)?,
            Some(dir) => forge_cmake::known_subproject(&context, dir).ok_or_else(unknown)?,
            None => {
                match if may_run {
                    forge_cmake::package(&context, wanted, &components)
                } else {
                    Ok(forge_cmake::known_package(&context, wanted, &components)
                        .ok_or_else(unknown)?)
                } {
                    Ok(Ok(configured)) => configured,
                    Ok(Err(why)) => {
                        let mut problem = Problem::new(format!(
                            "dependency `{name}`: CMake did not find the package `{wanted}`"
                        ));
                        if !why.is_empty() {
                            problem.hints.push(why);
                        }
                        return Ok(Err(problem.hint(
                        "install it, set CMAKE_PREFIX_PATH, or mark the dependency `optional = true`",
                    )));
                    }
                    // An I/O error, or a CMake that was killed, does not show that the package is absent.
                    Err(problem) if problem.cause.starts_with("cannot ") => return Err(problem),
                    Err(problem) => return Ok(Err(problem)),
                }
            }
        };
        // The name has no folder, so that paths start at the root.
        let manifest = Manifest::parse(
            &format!(
                "{name}, as {} describes it",
                if self.is_meson { "Meson" } else { "CMake" }
            )
            .as_str()
            .into(),
            configured.manifest.as_bytes(),
        )?;
        let mut request: Vec<String> = wanted
            .split_whitespace()
            .filter(|word| *word != ">=")
            .map(str::to_owned)
            .collect();
        if !components.is_empty() {
            request.push("COMPONENTS".to_owned());
            request.extend(components);
        }
        Ok(Ok(Package {
            name: name.clone(),
            project: Project::of(files, manifest, &self.dir.clone().unwrap_or_default())?,
            options: BTreeMap::new(),
            parent: Some(self.owner.clone()),
            profile: self.owner.profile.clone(),
            cmake: Some(configured),
            find_package: self.dir.is_none().then_some(request),
        }))
    }
}
