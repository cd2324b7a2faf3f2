//! Fills in an entry's variables, and finds the targets that it names.

use forge_base::Problem;
use forge_manifest::{Key, ManifestEntry, StringPart, TargetKind, Text, Variable, parts};
use forge_packages::FixedValue;

use crate::node::append;
use crate::resolve::Scope;
use crate::rules::COMMAND_KEYS;
use crate::{EntryOrigin, NodeId, Piece, ResolvedEntry, ResolvedName, Resolver};

const PLAIN_TEXT: [Key; 6] = [
    Key::Deps,
    Key::OutputName,
    Key::Version,
    Key::Soversion,
    Key::CStd,
    Key::CxxStd,
];

impl Resolver<'_> {
    /// One item for each word of the compiler, if `item` is a word of a command that is just `${cc}` or `${cxx}`.
    /// Otherwise `item` itself.
    pub(crate) fn split_compiler(
        &self,
        scope: Scope<'_>,
        item: ResolvedEntry,
        items: &mut Vec<ResolvedEntry>,
    ) -> Result<(), Problem> {
        let text = item.entry.text.value.as_str();
        if !matches!(item.entry.key, Key::Command | Key::Args)
            || !matches!(text, "${cc}" | "${cxx}")
        {
            items.push(item);
            return Ok(());
        }
        for value in self
            .toolchains
            .compiler_words(scope.config, text == "${cxx}")?
        {
            items.push(ResolvedEntry {
                value,
                ..item.clone()
            });
        }
        Ok(())
    }

    /// The compiler's words as one value, with spaces between them.
    fn compiler(&self, scope: Scope<'_>, key: Key, is_cxx: bool) -> Result<Vec<Piece>, Problem> {
        if !matches!(key, Key::Command | Key::Args | Key::Env | Key::Values) {
            return Err(Problem::new(
                "a compiler can be named only in `command`, `args`, `env` and `values`",
            ));
        }
        let words = self.toolchains.compiler_words(scope.config, is_cxx)?;
        Ok(words.join(&Piece::Text(" ".into())))
    }

    /// `None` if the entry adds nothing, or waits for a check.
    pub(crate) fn item(
        &mut self,
        scope: Scope<'_>,
        id: NodeId,
        entry: &ManifestEntry,
        origin: EntryOrigin,
    ) -> Result<Option<ResolvedEntry>, Problem> {
        let placed = |problem: Problem| problem.at(&entry.text.place);
        let value = match entry.expands {
            true => self
                .expand(scope, id, entry.key, &entry.text, entry.is_path)
                .map_err(placed)?,
            false if entry.is_bool => Some(vec![Piece::Text(entry.scalar().to_string())]),
            false => Some(vec![Piece::Text(entry.text.value.clone())]),
        };
        let Some(value) = value else { return Ok(None) };
        let only = match &entry.files {
            Some(glob) => self
                .expand(scope, id, Key::Files, glob, true)
                .map_err(|problem| problem.at(&glob.place))?,
            None => None,
        };
        let mut item = ResolvedEntry {
            entry: entry.clone(),
            origin,
            value,
            only,
        };
        if PLAIN_TEXT.contains(&entry.key) && !matches!(item.value[..], [] | [Piece::Text(_)]) {
            return Err(placed(Problem::new(format!(
                "`{}` takes a name, so it cannot use a variable that is a path or a list",
                entry.key
            ))));
        }
        if item.value.is_empty()
            && !matches!(entry.key, Key::Command | Key::Args | Key::Env | Key::Values)
        {
            return Ok(None);
        }
        if item
            .value
            .iter()
            .any(|piece| matches!(piece, Piece::Input | Piece::Stem))
        {
            self.check_is_for_one_run(id, &item).map_err(placed)?;
        }
        if self.is_left_out_of_tool(id, &item) {
            return Ok(None);
        }
        if entry.key == Key::Deps {
            let Some(to) = self.named(scope, item.text()).map_err(placed)? else {
                return Ok(None);
            };
            if to == id && origin != EntryOrigin::Defaults {
                return Err(placed(Problem::new(format!(
                    "`{}` depends on itself, which is a cycle",
                    item.text()
                ))));
            }
            item.value = vec![Piece::Target(to)];
        }
        Ok(Some(item))
    }

    /// Refuses `${input}` and `${stem}` in an item that is not part of one run of a generator with `for-each`.
    fn check_is_for_one_run(&self, id: NodeId, item: &ResolvedEntry) -> Result<(), Problem> {
        let is_for_run = item.entry.key == Key::Command || COMMAND_KEYS.contains(&item.entry.key);
        if self.graph[id].declared == Some(TargetKind::Generate)
            && is_for_run
            && item.entry.key != Key::ForEach
        {
            return Ok(());
        }
        Err(Problem::new(format!("`{}` cannot use `${{input}}` or `${{stem}}`", item.entry.key))
            .hint("they have values only in the keys that describe the command of a generator with `for-each`"))
    }

    fn named(&mut self, scope: Scope<'_>, name: &str) -> Result<Option<NodeId>, Problem> {
        match self.find(scope, name, 0)? {
            ResolvedName::Node(node) => Ok(Some(node)),
            ResolvedName::Nothing => Ok(None),
            ResolvedName::Disabled(condition) => Err(Problem::new(format!(
                "`{name}` is disabled by `enabled = {:?}`, at {}",
                condition.value, condition.place
            ))
            .hint(format!(
                "use it under the same condition: `when.{:?}`",
                condition.value
            ))),
        }
    }

    fn expand(
        &mut self,
        scope: Scope<'_>,
        id: NodeId,
        key: Key,
        text: &Text,
        is_path: bool,
    ) -> Result<Option<Vec<Piece>>, Problem> {
        let (mut value, mut known) = (Vec::new(), true);
        for part in parts(&text.value)? {
            let piece = match part {
                StringPart::Text(text) => Some(Piece::Text(text.to_owned())),
                StringPart::Variable(variable @ (Variable::Cc | Variable::Cxx)) => {
                    for piece in self.compiler(scope, key, variable == Variable::Cxx)? {
                        append(&mut value, piece);
                    }
                    continue;
                }
                StringPart::Variable(variable) => {
                    self.variable(scope, id, key, variable, text, is_path)?
                }
            };
            known &= piece.is_some();
            if let Some(piece) = piece {
                append(&mut value, piece);
            }
        }
        Ok(known.then_some(value))
    }

    fn variable(
        &mut self,
        scope: Scope<'_>,
        id: NodeId,
        key: Key,
        variable: Variable<'_>,
        text: &Text,
        is_path: bool,
    ) -> Result<Option<Piece>, Problem> {
        let in_generator = self.graph[id].declared == Some(TargetKind::Generate);
        Ok(Some(match variable {
            Variable::Out(None) if in_generator => Piece::Out(id),
            Variable::Out(None) => {
                return Err(Problem::new("`${out}` has a value only in a generator")
                    .hint("write `${out:NAME}` for a generator's folder"));
            }
            Variable::Inputs if in_generator && key == Key::Command => Piece::Inputs,
            Variable::Inputs => {
                return Err(Problem::new(
                    "`${inputs}` has a value only in a generator's `command`",
                ));
            }
            Variable::Input => Piece::Input,
            Variable::Stem => Piece::Stem,
            Variable::Source if Key::COMPILE_FLAGS.contains(&key) => Piece::Source,
            Variable::Source => {
                return Err(Problem::new(
                    "`${source}` has a value only in `defines` and compiler flags",
                ));
            }
            Variable::Property(_) if matches!(key, Key::Properties | Key::Files) => {
                return Err(Problem::new(format!("`{key}` cannot use a property")));
            }
            Variable::Property(name) => Piece::Property(name.to_owned()),
            Variable::Check(name) => {
                let checks = &scope.package.project.checks;
                let unknown = || crate::package_names::unknown_check(scope.package, name);
                let answer = self.toolchains.check(
                    scope.config,
                    scope.package,
                    checks.get(name).ok_or_else(unknown)?,
                )?;
                self.waiting |= answer.is_none();
                return Ok(answer.map(|answer| Piece::Text(answer.to_string())));
            }
            Variable::Out(Some(name)) | Variable::File(name) | Variable::Tool(name) => {
                let is_tool = matches!(variable, Variable::Tool(_));
                let mut config = if is_tool {
                    self.toolchains.config("host")?
                } else {
                    scope.config
                };
                let is_run =
                    matches!(variable, Variable::File(_)) && self.is_generators_program(id, text);
                if in_generator && is_tool || is_run {
                    config = self.tool_config(scope, config, name)?;
                }
                return self.output_of(Scope { config, ..scope }, variable, name);
            }
            _ => match scope
                .package
                .variable(self.files, variable, text, is_path)?
            {
                FixedValue::Text(text) => Piece::Text(text),
                FixedValue::Path(path) => Piece::Path(path),
            },
        }))
    }

    fn output_of(
        &mut self,
        scope: Scope<'_>,
        variable: Variable<'_>,
        name: &str,
    ) -> Result<Option<Piece>, Problem> {
        let Some(to) = self.named(scope, name)? else {
            let missing = Problem::new(format!("the optional dependency `{name}` was not found"));
            return if self.waiting {
                Ok(None)
            } else {
                Err(missing.hint("use it under `when`"))
            };
        };
        match (variable, self.graph[to].declared) {
            (Variable::Out(_), Some(TargetKind::Generate)) => Ok(Some(Piece::Out(to))),
            (Variable::Out(_), _) => Err(Problem::new(format!("`{name}` is not a generator"))
                .hint(format!("its file is `${{file:{name}}}`"))),
            (_, Some(TargetKind::Generate)) => {
                Err(Problem::new(format!("`{name}` is a generator"))
                    .hint(format!("its folder is `${{out:{name}}}`")))
            }
            (Variable::Tool(_), Some(TargetKind::Lib) | None) => Err(Problem::new(format!(
                "`{name}` is a library, and a tool must be a program"
            ))),
            _ => Ok(Some(Piece::File(to))),
        }
    }
}
