//! The graph that a Ninja file describes. A node is a path, and an edge is a command with its inputs and outputs.

use foldhash::HashMap;
use forge_base::{Pool, Problem};

use crate::path::canonical;
use crate::template::Template;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub(crate) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct EdgeId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RuleId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ScopeId(pub usize);

/// The built-in rule that only gives a name to its inputs.
pub(crate) const PHONY: RuleId = RuleId(0);
pub(crate) const TOP_SCOPE: ScopeId = ScopeId(0);

/// The name of a variable, a rule or a pool.
pub(crate) type Name = Box<str>;

pub(crate) struct Node {
    pub path: Box<[u8]>,
    pub producer: Option<EdgeId>,
    /// The first edge that has this node as an input of any kind.
    pub first_user: Option<EdgeId>,
}

pub(crate) struct Rule {
    pub name: Name,
    pub bindings: Vec<(Name, Template)>,
}

/// The variables and rules of the top file, or of one `subninja`.
#[derive(Default)]
pub(crate) struct Scope {
    pub parent: Option<ScopeId>,
    pub variables: HashMap<Name, Vec<u8>>,
    pub rules: HashMap<Name, RuleId>,
}

pub(crate) struct Edge {
    pub rule: RuleId,
    pub scope: ScopeId,
    pub bindings: Vec<(Name, Vec<u8>)>,
    /// The explicit outputs, then the implicit ones.
    pub outputs: Vec<NodeId>,
    pub explicit_outputs: usize,
    /// The explicit inputs, then the implicit ones.
    pub inputs: Vec<NodeId>,
    pub explicit_inputs: usize,
    pub order_only: Vec<NodeId>,
    pub validations: Vec<NodeId>,
    pub pool: Option<Pool>,
    /// The file that names more of its inputs and outputs, until that has been read.
    pub dyndep: Option<NodeId>,
}

impl Edge {
    pub(crate) fn is_phony(&self) -> bool {
        self.rule == PHONY
    }

    /// All that must be up to date before the edge runs.
    pub(crate) fn prerequisites(&self) -> impl DoubleEndedIterator<Item = NodeId> {
        self.inputs.iter().chain(&self.order_only).copied()
    }
}

/// A build file, with all the files that it includes.
pub struct NinjaFile {
    pub(crate) nodes: Vec<Node>,
    pub(crate) edges: Vec<Edge>,
    pub(crate) rules: Vec<Rule>,
    pub(crate) scopes: Vec<Scope>,
    pub(crate) defaults: Vec<NodeId>,
    /// The path of the top file.
    pub(crate) own_path: Vec<u8>,
    /// The first phony output that names itself as an input. That input is dropped.
    pub(crate) phony_cycle: Option<NodeId>,
    by_path: HashMap<Box<[u8]>, NodeId>,
}

impl NinjaFile {
    pub(crate) fn empty(own_path: &[u8]) -> Self {
        let mut top = Scope::default();
        top.rules.insert("phony".into(), PHONY);
        Self {
            nodes: Vec::new(),
            edges: Vec::new(),
            rules: vec![Rule {
                name: "phony".into(),
                bindings: Vec::new(),
            }],
            scopes: vec![top],
            defaults: Vec::new(),
            own_path: canonical(own_path),
            phony_cycle: None,
            by_path: HashMap::default(),
        }
    }

    pub(crate) fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.0]
    }

    pub(crate) fn edge(&self, id: EdgeId) -> &Edge {
        &self.edges[id.0]
    }

    pub(crate) fn edge_ids(&self) -> impl Iterator<Item = EdgeId> + use<> {
        (0..self.edges.len()).map(EdgeId)
    }

    pub(crate) fn rule_name(&self, edge: EdgeId) -> &str {
        &self.rules[self.edge(edge).rule.0].name
    }

    /// The node's path, for a message.
    pub(crate) fn name(&self, id: NodeId) -> std::borrow::Cow<'_, str> {
        String::from_utf8_lossy(&self.node(id).path)
    }

    /// Returns the node of `path`, and adds it if it is new.
    pub(crate) fn intern(&mut self, path: &[u8]) -> NodeId {
        let path = canonical(path);
        if let Some(&id) = self.by_path.get(&path[..]) {
            return id;
        }
        let (id, path) = (NodeId(self.nodes.len()), path.into_boxed_slice());
        self.by_path.insert(path.clone(), id);
        self.nodes.push(Node {
            path,
            producer: None,
            first_user: None,
        });
        id
    }

    pub fn find(&self, path: &[u8]) -> Option<NodeId> {
        self.by_path.get(&canonical(path)[..]).copied()
    }

    /// Fails if a phony edge names itself as an input, which is otherwise let pass.
    pub fn refuse_phony_cycles(&self) -> Result<(), Problem> {
        match self.phony_cycle.map(|node| self.name(node)) {
            Some(name) => Err(Problem::new(format!(
                "dependency cycle: {name} -> {name} [-w phonycycle=err]"
            ))),
            None => Ok(()),
        }
    }

    /// The edge that makes the build file itself, if there is one.
    pub(crate) fn regeneration(&self) -> Option<EdgeId> {
        self.node(self.find(&self.own_path)?).producer
    }

    /// The folder that the file names for Ninja's logs. It is empty for the working folder.
    pub fn log_folder(&self) -> &[u8] {
        self.variable(TOP_SCOPE, "builddir")
    }

    /// The node that a word of the command line names. `source^` stands for the first output that is made from `source`.
    pub fn target(&self, word: &[u8]) -> Result<NodeId, Problem> {
        let (path, wants_user) = match word.strip_suffix(b"^") {
            Some(source) => (source, true),
            None => (word, false),
        };
        let in_log_folder = || match self.log_folder() {
            [] => None,
            folder => self.find(&[folder, path].join(&b'/')),
        };
        let shown = String::from_utf8_lossy(path);
        let Some(node) = self.find(path).or_else(in_log_folder) else {
            let known = self.nodes.iter();
            let known = known.filter_map(|node| str::from_utf8(&node.path).ok());
            return Err(Problem::new(format!("unknown target '{shown}'")).suggest(&shown, known));
        };
        if !wants_user {
            return Ok(node);
        }
        match self.node(node).first_user {
            Some(user) => Ok(self.edge(user).outputs[0]),
            None => Err(Problem::new(format!("nothing is built from '{shown}'"))),
        }
    }

    /// The outputs that no edge uses.
    pub(crate) fn roots(&self) -> Vec<NodeId> {
        let outputs = self.edges.iter().flat_map(|edge| &edge.outputs).copied();
        outputs
            .filter(|&node| self.node(node).first_user.is_none())
            .collect()
    }

    /// The nodes that `words` name, or the default ones if there are no words.
    pub fn targets(&self, words: &[impl AsRef<[u8]>]) -> Result<Vec<NodeId>, Problem> {
        if !words.is_empty() {
            return words
                .iter()
                .map(|word| self.target(word.as_ref()))
                .collect();
        }
        if !self.defaults.is_empty() {
            return Ok(self.defaults.clone());
        }
        let roots = self.roots();
        if roots.is_empty() {
            // Every output is used, so there is a cycle. Asking for all of them has it reported by name.
            return Ok(self.edges.iter().map(|edge| edge.outputs[0]).collect());
        }
        Ok(roots)
    }
}
