//! Parses and evaluates conditions such as `tls && backend != 'poll'`. It does not know what names mean.

use std::fmt;

use forge_base::Problem;

use crate::Text;

/// How deeply brackets and `!` may nest.
const MAX_DEPTH: usize = 100;

/// The value of an option, a check or a template's variable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scalar {
    Bool(bool),
    Text(String),
}

impl Scalar {
    /// Text is false if it is one of CMake's false constants.
    pub fn is_true(&self) -> bool {
        const FALSE: [&str; 8] = ["", "0", "OFF", "NO", "FALSE", "N", "IGNORE", "NOTFOUND"];
        match self {
            Self::Bool(value) => *value,
            Self::Text(text) => {
                !text.ends_with("-NOTFOUND")
                    && !FALSE.iter().any(|no| text.eq_ignore_ascii_case(no))
            }
        }
    }

    fn equals(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Text(a), Self::Text(b)) => a == b,
            _ => self.is_true() == other.is_true(),
        }
    }
}

/// A boolean is `1` or `0`, which C, its preprocessor and a shell all understand.
impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => write!(f, "{}", u8::from(*value)),
            Self::Text(text) => f.write_str(text),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operand {
    Name(String),
    Value(Scalar),
}

#[derive(Debug)]
enum Expression {
    Operand(Operand),
    Equal(Operand, Operand),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

#[derive(Debug)]
pub struct Condition {
    pub text: Text,
    expression: Expression,
}

/// Gives a name's value, or `None` while that is not known.
type Lookup<'a> = &'a mut dyn FnMut(&str) -> Result<Option<Scalar>, Problem>;

impl Condition {
    pub fn parse(text: &Text) -> Result<Self, Problem> {
        let mut parser = Parser { rest: &text.value };
        let parsed = parser.any(0).and_then(|e| {
            if parser.rest.trim().is_empty() {
                Ok(e)
            } else {
                Err("an operator")
            }
        });
        parsed.map(|expression| Self { text: text.clone(), expression }).map_err(|expected| {
            let found = match parser.rest.trim() {
                "" => "the end".to_owned(),
                rest => format!("`{}`", rest.chars().take(20).collect::<String>()),
            };
            Problem::new(format!("this condition needs {expected} at {found}"))
                .at(&text.place)
                .hint("join names with `&&`, `||`, `!` and brackets, and compare as in `backend == 'poll'`")
        })
    }

    /// Each operand, with the one that it is compared to.
    pub fn operands(&self) -> Vec<(&Operand, Option<&Operand>)> {
        let (mut found, mut stack) = (Vec::new(), vec![&self.expression]);
        while let Some(expression) = stack.pop() {
            match expression {
                Expression::Operand(a) => found.push((a, None)),
                Expression::Equal(a, b) => found.extend([(a, Some(b)), (b, Some(a))]),
                Expression::Not(inner) => stack.push(inner),
                Expression::All(list) | Expression::Any(list) => stack.extend(list.iter().rev()),
            }
        }
        found
    }

    /// Returns `None` while the result depends on a name that is not known. Names that cannot matter are not looked up.
    pub fn evaluate(&self, lookup: Lookup<'_>) -> Result<Option<bool>, Problem> {
        self.expression
            .evaluate(lookup)
            .map_err(|problem| problem.at(&self.text.place))
    }
}

impl Expression {
    fn evaluate(&self, lookup: Lookup<'_>) -> Result<Option<bool>, Problem> {
        let mut value = |operand: &Operand| match operand {
            Operand::Name(name) => lookup(name),
            Operand::Value(value) => Ok(Some(value.clone())),
        };
        Ok(match self {
            Self::Operand(a) => value(a)?.map(|a| a.is_true()),
            Self::Equal(a, b) => value(a)?.zip(value(b)?).map(|(a, b)| a.equals(&b)),
            Self::Not(inner) => inner.evaluate(lookup)?.map(|value| !value),
            Self::All(list) | Self::Any(list) => {
                let decisive = matches!(self, Self::Any(_));
                let mut result = Some(!decisive);
                for expression in list {
                    match expression.evaluate(lookup)? {
                        Some(value) if value == decisive => return Ok(Some(decisive)),
                        Some(_) => {}
                        None => result = None,
                    }
                }
                result
            }
        })
    }
}

/// Parses a condition. Its methods fail with a description of what was expected at `rest`.
struct Parser<'a> {
    rest: &'a str,
}

impl Parser<'_> {
    fn take(&mut self, token: &str) -> bool {
        let Some(rest) = self.rest.trim_start().strip_prefix(token) else {
            return false;
        };
        self.rest = rest;
        true
    }

    fn any(&mut self, depth: usize) -> Result<Expression, &'static str> {
        let mut alternatives = Vec::new();
        loop {
            let mut all = vec![self.unary(depth)?];
            while self.take("&&") {
                all.push(self.unary(depth)?);
            }
            alternatives.push(Expression::All(all));
            if !self.take("||") {
                return Ok(Expression::Any(alternatives));
            }
        }
    }

    fn unary(&mut self, depth: usize) -> Result<Expression, &'static str> {
        if depth > MAX_DEPTH {
            return Err("less nesting");
        }
        if self.take("!") {
            return Ok(Expression::Not(Box::new(self.unary(depth + 1)?)));
        }
        if self.take("(") {
            let inner = self.any(depth + 1)?;
            return if self.take(")") {
                Ok(inner)
            } else {
                Err("a `)`")
            };
        }
        let left = self.operand()?;
        Ok(if self.take("==") {
            Expression::Equal(left, self.operand()?)
        } else if self.take("!=") {
            Expression::Not(Box::new(Expression::Equal(left, self.operand()?)))
        } else {
            Expression::Operand(left)
        })
    }

    fn operand(&mut self) -> Result<Operand, &'static str> {
        for quote in ["'", "\""] {
            if self.take(quote) {
                let (text, rest) = self.rest.split_once(quote).ok_or("a closing quote")?;
                self.rest = rest;
                return Ok(Operand::Value(Scalar::Text(text.to_owned())));
            }
        }
        let text = self.rest.trim_start();
        let end = text
            .find(|c: char| !c.is_alphanumeric() && !"_-.+".contains(c))
            .unwrap_or(text.len());
        let word;
        (word, self.rest) = text.split_at(end);
        match word {
            "" => Err("a name"),
            "true" | "false" => Ok(Operand::Value(Scalar::Bool(word == "true"))),
            _ if word.parse::<i64>().is_ok() => Ok(Operand::Value(Scalar::Text(word.to_owned()))),
            _ => Ok(Operand::Name(word.to_owned())),
        }
    }
}
