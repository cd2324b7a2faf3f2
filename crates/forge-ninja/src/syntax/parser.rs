//! Reads the statements of a Ninja file, and of the files that it includes, into a graph.

use std::io;

use foldhash::HashMap;
use forge_base::{FilePath, Pool, Problem, World};

use super::lexer::Lexer;
use crate::NINJA_VERSION;
use crate::file::{Edge, EdgeId, Name, NinjaFile, NodeId, Rule, RuleId, Scope, ScopeId, TOP_SCOPE};
use crate::template::Template;
use crate::variables::Quoting;

/// How deep `include` and `subninja` may nest.
const MAX_DEPTH: usize = 100;
/// How many files may be read. A file counts each time that it is included.
const MAX_FILES: usize = 1_000_000;
/// The most bytes that all the variables and paths may expand to.
const MAX_EXPANDED: u64 = 4 << 30;

const RULE_VARIABLES: [&str; 11] = [
    "command",
    "depfile",
    "deps",
    "description",
    "dyndep",
    "generator",
    "msvc_deps_prefix",
    "pool",
    "restat",
    "rspfile",
    "rspfile_content",
];

type ReadFile<'r> = &'r dyn Fn(&FilePath) -> io::Result<Vec<u8>>;

impl NinjaFile {
    pub fn load(world: &dyn World, path: &FilePath) -> Result<Self, Problem> {
        Self::parse(path, &|path| world.read(path))
    }

    /// Parses the file at `path`. `read` gives the text of that file and of each one that it includes.
    pub fn parse(path: &FilePath, read: ReadFile<'_>) -> Result<Self, Problem> {
        Self::parse_with(path, read, false)
    }

    pub(crate) fn parse_with(
        path: &FilePath,
        read: ReadFile<'_>,
        allows_duplicates: bool,
    ) -> Result<Self, Problem> {
        let mut parser = Parser {
            file: Self::empty(path.as_bytes()),
            read,
            pools: HashMap::default(),
            open_files: Vec::new(),
            files_read: 0,
            expanded: 0,
            allows_duplicates,
        };
        parser
            .pools
            .insert(Pool::CONSOLE.into(), Some(Pool::console()));
        parser.read_file(path, TOP_SCOPE)?;
        Ok(parser.file)
    }
}

struct Parser<'r> {
    file: NinjaFile,
    read: ReadFile<'r>,
    /// A pool of depth 0 sets no limit, and is `None` here.
    pools: HashMap<Name, Option<Pool>>,
    open_files: Vec<FilePath>,
    files_read: usize,
    expanded: u64,
    /// Several edges may have the same output.
    allows_duplicates: bool,
}

impl Parser<'_> {
    fn read_file(&mut self, path: &FilePath, scope: ScopeId) -> Result<(), Problem> {
        self.files_read += 1;
        if self.open_files.contains(path) {
            return Err(Problem::new(format!("{path} includes itself")));
        }
        if self.open_files.len() > MAX_DEPTH {
            return Err(Problem::new(format!(
                "files are included more than {MAX_DEPTH} deep"
            )));
        }
        if self.files_read > MAX_FILES {
            return Err(Problem::new(format!(
                "more than {MAX_FILES} files are included"
            )));
        }
        let text = (self.read)(path).map_err(|error| Problem::io("read", path, &error))?;
        self.open_files.push(path.clone());
        let lexer = &mut Lexer::new(path, &text);
        while lexer.next_statement()? {
            let start = lexer.position();
            // A mistake that has no place of its own is shown at its statement.
            self.statement(lexer, scope)
                .map_err(|problem| match problem.place {
                    Some(_) => problem,
                    None => lexer.place(problem, start),
                })?;
        }
        self.open_files.pop();
        Ok(())
    }

    fn statement(&mut self, lexer: &mut Lexer<'_>, scope: ScopeId) -> Result<(), Problem> {
        match lexer.name("a statement or a variable")? {
            "build" => self.edge(lexer, scope),
            "rule" => self.rule(lexer, scope),
            "pool" => self.pool(lexer, scope),
            "default" => self.defaults(lexer, scope),
            "include" => self.include(lexer, scope, scope),
            "subninja" => {
                self.file.scopes.push(Scope {
                    parent: Some(scope),
                    ..Scope::default()
                });
                self.include(lexer, scope, ScopeId(self.file.scopes.len() - 1))
            }
            name => {
                let value = self.evaluate(&lexer.assignment()?, scope, &[])?;
                if name == "ninja_required_version" {
                    check_version(&value)?;
                }
                self.file.scopes[scope.0]
                    .variables
                    .insert(name.into(), value);
                Ok(())
            }
        }
    }

    /// Expands `template` with the variables in `own`, and else with those of `scope`.
    fn evaluate(
        &mut self,
        template: &Template,
        scope: ScopeId,
        own: &[(Name, Vec<u8>)],
    ) -> Result<Vec<u8>, Problem> {
        let value =
            template.evaluate(|name| match own.iter().rfind(|(own, _)| **own == *name) {
                Some((_, value)) => value,
                None => self.file.variable(scope, name),
            })?;
        self.expanded += value.len() as u64;
        if self.expanded > MAX_EXPANDED {
            return Err(Problem::new(format!(
                "the variables and paths expand to more than {} GiB",
                MAX_EXPANDED >> 30
            )));
        }
        Ok(value)
    }

    fn include(
        &mut self,
        lexer: &mut Lexer<'_>,
        scope: ScopeId,
        inner: ScopeId,
    ) -> Result<(), Problem> {
        let [(_, path)] = &lexer.paths()?[..] else {
            return Err(Problem::new("expected the path of one file"));
        };
        lexer.expect_line_end()?;
        let path = FilePath::from_bytes(&self.evaluate(path, scope, &[])?);
        self.read_file(&path, inner)
    }

    fn pool(&mut self, lexer: &mut Lexer<'_>, scope: ScopeId) -> Result<(), Problem> {
        let name = lexer.name("the pool's name")?;
        lexer.expect_line_end()?;
        if self.pools.contains_key(name) {
            return Err(Problem::new(format!("the pool '{name}' is defined twice")));
        }
        let mut depth = None;
        while lexer.next_indented_line() {
            let position = lexer.position();
            if lexer.name("`depth`")? != "depth" {
                return Err(lexer.error_at(position, "a pool has only the variable `depth`"));
            }
            let value = self.evaluate(&lexer.assignment()?, scope, &[])?;
            let number = String::from_utf8_lossy(&value).trim().parse::<u32>();
            let cause = "the depth of a pool is a whole number, 0 or more";
            depth = Some(number.map_err(|_| lexer.error_at(position, cause))?);
        }
        let depth =
            depth.ok_or_else(|| Problem::new(format!("the pool '{name}' has no `depth`")))?;
        let pool = Pool {
            name: name.into(),
            depth,
        };
        self.pools.insert(name.into(), (depth > 0).then_some(pool));
        Ok(())
    }

    fn rule(&mut self, lexer: &mut Lexer<'_>, scope: ScopeId) -> Result<(), Problem> {
        let name = lexer.name("the rule's name")?;
        lexer.expect_line_end()?;
        if self.file.scopes[scope.0].rules.contains_key(name) {
            return Err(Problem::new(format!("the rule '{name}' is defined twice")));
        }
        let mut bindings: Vec<(Name, Template)> = Vec::new();
        while lexer.next_indented_line() {
            let (position, key) = (lexer.position(), lexer.name("a variable")?);
            if !RULE_VARIABLES.contains(&key) {
                let problem = Problem::new(format!("a rule has no variable '{key}'"));
                return Err(lexer.place(problem.suggest(key, RULE_VARIABLES), position));
            }
            bindings.retain(|(earlier, _)| **earlier != *key);
            bindings.push((key.into(), lexer.assignment()?));
        }
        let has = |key: &str| {
            let mut bindings = bindings.iter();
            bindings.any(|(own, value)| **own == *key && !value.is_empty())
        };
        if !has("command") {
            return Err(Problem::new(format!("the rule '{name}' has no `command`")));
        }
        if has("rspfile") != has("rspfile_content") {
            return Err(Problem::new(format!(
                "the rule '{name}' needs both `rspfile` and `rspfile_content`, or neither"
            )));
        }
        let id = RuleId(self.file.rules.len());
        self.file.scopes[scope.0].rules.insert(name.into(), id);
        self.file.rules.push(Rule {
            name: name.into(),
            bindings,
        });
        Ok(())
    }

    fn defaults(&mut self, lexer: &mut Lexer<'_>, scope: ScopeId) -> Result<(), Problem> {
        let paths = lexer.paths()?;
        if paths.is_empty() {
            return Err(lexer.expected("a target"));
        }
        for (position, path) in paths {
            let path = self.evaluate(&path, scope, &[])?;
            let Some(node) = self.file.find(&path) else {
                let cause = format!("unknown target '{}'", String::from_utf8_lossy(&path));
                return Err(lexer.error_at(position, cause));
            };
            self.file.defaults.push(node);
        }
        lexer.expect_line_end()
    }

    fn find_rule(&self, lexer: &mut Lexer<'_>, scope: ScopeId) -> Result<RuleId, Problem> {
        let (position, name) = (lexer.position(), lexer.name("the name of a rule")?);
        let scopes = || {
            let own = &self.file.scopes[scope.0];
            std::iter::successors(Some(own), |inner| Some(&self.file.scopes[inner.parent?.0]))
        };
        if let Some(&rule) = scopes().find_map(|scope| scope.rules.get(name)) {
            return Ok(rule);
        }
        let known = scopes().flat_map(|scope| scope.rules.keys().map(|name| &**name));
        let problem = Problem::new(format!("unknown rule '{name}'")).suggest(name, known);
        Err(lexer.place(problem, position))
    }

    fn edge(&mut self, lexer: &mut Lexer<'_>, scope: ScopeId) -> Result<(), Problem> {
        let mut outputs = lexer.paths()?;
        let explicit_outputs = outputs.len();
        outputs.extend(lexer.paths_after("|")?);
        if outputs.is_empty() {
            return Err(lexer.expected("the path of an output"));
        }
        lexer.expect(":")?;
        let rule = self.find_rule(lexer, scope)?;
        let mut inputs = lexer.paths()?;
        let explicit_inputs = inputs.len();
        inputs.extend(lexer.paths_after("|")?);
        let (order_only, validations) = (lexer.paths_after("||")?, lexer.paths_after("|@")?);
        lexer.expect_line_end()?;
        let mut bindings = Vec::new();
        while lexer.next_indented_line() {
            let name = lexer.name("a variable")?;
            // An edge's variables do not see one another.
            bindings.push((
                name.into(),
                self.evaluate(&lexer.assignment()?, scope, &[])?,
            ));
        }

        let mut nodes = |paths: &[(usize, Template)]| -> Result<Vec<NodeId>, Problem> {
            let mut nodes = Vec::with_capacity(paths.len());
            for (position, path) in paths {
                let path = self.evaluate(path, scope, &bindings)?;
                if path.is_empty() {
                    return Err(lexer.error_at(*position, "this path is empty"));
                }
                nodes.push(self.file.intern(&path));
            }
            Ok(nodes)
        };
        let edge = Edge {
            rule,
            scope,
            outputs: nodes(&outputs)?,
            explicit_outputs,
            inputs: nodes(&inputs)?,
            explicit_inputs,
            order_only: nodes(&order_only)?,
            validations: nodes(&validations)?,
            pool: None,
            dyndep: None,
            bindings,
        };
        let id = EdgeId(self.file.edges.len());
        for (&node, (position, _)) in edge.outputs.iter().zip(&outputs) {
            if self.file.nodes[node.0].producer.replace(id).is_some() && !self.allows_duplicates {
                let cause = format!("multiple rules generate {}", self.file.name(node));
                return Err(lexer.error_at(*position, cause));
            }
        }
        self.add_edge(id, edge)
    }

    fn add_edge(&mut self, id: EdgeId, mut edge: Edge) -> Result<(), Problem> {
        // Old versions of CMake wrote phony edges that name themselves, and Ninja lets that pass.
        if let (true, [own]) = (edge.is_phony(), &edge.outputs[..])
            && edge.inputs.len() == edge.explicit_inputs
        {
            if edge.prerequisites().any(|input| input == *own) {
                self.file.phony_cycle.get_or_insert(*own);
            }
            edge.inputs.retain(|input| input != own);
            edge.order_only.retain(|input| input != own);
            edge.explicit_inputs = edge.inputs.len();
        }
        let file = &mut self.file;
        for input in edge.prerequisites() {
            file.nodes[input.0].first_user.get_or_insert(id);
        }
        file.edges.push(edge);

        let pool = file.binding(id, "pool", Quoting::ForShell)?;
        if !pool.is_empty() {
            let name = String::from_utf8_lossy(&pool);
            let unknown = || {
                Problem::new(format!("unknown pool '{name}'"))
                    .suggest(&name, self.pools.keys().map(|name| &**name))
            };
            file.edges[id.0].pool = self.pools.get(&*name).ok_or_else(unknown)?.clone();
        }
        let dyndep = file.binding(id, "dyndep", Quoting::None)?;
        if !dyndep.is_empty() {
            let node = file.intern(&dyndep);
            if !file.edge(id).prerequisites().any(|input| input == node) {
                return Err(Problem::new(format!(
                    "the dyndep file '{}' is not an input of its edge",
                    file.name(node)
                )));
            }
            file.edges[id.0].dyndep = Some(node);
        }
        Ok(())
    }
}

/// The first two numbers of a version. One that is missing is zero.
pub(super) fn major_and_minor(version: &[u8]) -> [u32; 2] {
    let version = String::from_utf8_lossy(version);
    let mut numbers = version.split('.').map(|part| {
        let digits = part.split(|c: char| !c.is_ascii_digit()).next();
        digits.unwrap_or_default().parse().unwrap_or(0)
    });
    [numbers.next().unwrap_or(0), numbers.next().unwrap_or(0)]
}

fn check_version(required: &[u8]) -> Result<(), Problem> {
    if major_and_minor(required) > major_and_minor(NINJA_VERSION.as_bytes()) {
        return Err(Problem::new(format!(
            "this file needs Ninja {}, and forge reads the language of Ninja {NINJA_VERSION}",
            String::from_utf8_lossy(required)
        )));
    }
    Ok(())
}
