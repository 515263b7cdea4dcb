//! The values of constant expressions.

use super::library::{Item, Library};
use super::syntax::tree::{ConstantValue, Expression, Literal};
use anyhow::{anyhow, bail, ensure, Context, Result};
use std::collections::hash_map::{Entry, HashMap};
use std::path::PathBuf;

const MAX_TEXT: usize = 1 << 16;
/// Each use of a name copies its text, so a short file could ask for gigabytes.
const MAX_COPIED_TEXT: usize = 16 << 20;

/// A declaration, and the index of one of its constants.
type Constant = (Item, usize);
type Key = (PathBuf, String, usize);

enum Progress {
    /// It waits for the constants that it names.
    Begun,
    Known(Literal),
    Faulty(String),
}

pub struct Evaluator<'a> {
    library: &'a Library,
    constants: HashMap<Key, Progress>,
    copied_text: usize,
}

fn key((owner, index): &Constant) -> Key {
    (owner.file.path.clone(), owner.qualified_name(), *index)
}

fn add_names<'e>(expression: &'e Expression, names: &mut Vec<&'e str>) {
    match expression {
        Expression::Literal(_) => {}
        Expression::Name(name) => names.push(name),
        Expression::List(items) => items.iter().for_each(|item| add_names(item, names)),
        Expression::Unary(_, operand) => add_names(operand, names),
        Expression::Chain(first, rest) => {
            add_names(first, names);
            rest.iter().for_each(|(_, operand)| add_names(operand, names));
        }
    }
}

impl<'a> Evaluator<'a> {
    pub fn new(library: &'a Library) -> Evaluator<'a> {
        Evaluator { library, constants: HashMap::new(), copied_text: 0 }
    }

    pub fn evaluate(&mut self, scope: &Item, expression: &Expression) -> Result<Literal> {
        match expression {
            Expression::Literal(literal) => Ok(literal.clone()),
            Expression::Name(name) => self.named(scope, name),
            Expression::List(items) => {
                let values = items.iter().map(|item| self.evaluate(scope, item));
                values.collect::<Result<_>>().map(Literal::List)
            }
            Expression::Unary(operator, operand) => {
                unary(*operator, self.evaluate(scope, operand)?)
            }
            Expression::Chain(first, rest) => {
                let mut value = self.evaluate(scope, first)?;
                for (operator, operand) in rest {
                    value = binary(value, operator, self.evaluate(scope, operand)?)?;
                }
                Ok(value)
            }
        }
    }

    fn find(&self, scope: &Item, name: &str) -> Result<Constant> {
        let (owners, member) = match name.rsplit_once('.') {
            Some((owner, member)) => (vec![self.library.look_up(scope, owner)?], member),
            None => (scope.scopes().collect(), name),
        };
        let with_index = |owner: Item| {
            let index = owner.declaration().constants.position(member)?;
            Some((owner, index))
        };
        let found = owners.into_iter().find_map(with_index);
        found.with_context(|| format!("there is no constant {name}"))
    }

    fn named(&mut self, scope: &Item, name: &str) -> Result<Literal> {
        let (owner, index) = self.find(scope, name)?;
        let value = self.constant(&owner, index)?;
        ensure!(!matches!(value, Literal::List(_)), "{name} is an array");
        if let Literal::Text(text) = &value {
            self.copied_text = self.copied_text.saturating_add(text.len());
            let most = MAX_COPIED_TEXT >> 20;
            ensure!(
                self.copied_text <= MAX_COPIED_TEXT,
                "its constants repeat more than {most} MiB of text"
            );
        }
        Ok(value)
    }

    pub fn constant(&mut self, owner: &Item, index: usize) -> Result<Literal> {
        let constant = (owner.clone(), index);
        let key = key(&constant);
        if !self.constants.contains_key(&key) {
            self.work_out(constant);
        }
        match &self.constants[&key] {
            Progress::Known(value) => Ok(value.clone()),
            Progress::Faulty(why) => Err(anyhow!("{why}")),
            Progress::Begun => bail!("a constant of {} needs itself", owner.qualified_name()),
        }
    }

    /// Those that it needs come first, so that a chain of any length takes no recursion.
    fn work_out(&mut self, constant: Constant) {
        let mut pending = vec![(constant, false)];
        while let Some((constant, has_its_needs)) = pending.pop() {
            let key = key(&constant);
            if has_its_needs {
                let faulty = |error| Progress::Faulty(format!("{error:#}"));
                let progress = self.compute(&constant).map_or_else(faulty, Progress::Known);
                self.constants.insert(key, progress);
            } else if let Entry::Vacant(place) = self.constants.entry(key) {
                place.insert(Progress::Begun);
                let needs = self.needs(&constant);
                pending.push((constant, true));
                pending.extend(needs.into_iter().map(|it| (it, false)));
            }
        }
    }

    fn needs(&self, (owner, index): &Constant) -> Vec<Constant> {
        let mut names = Vec::new();
        match owner.declaration().constants[*index].value {
            ConstantValue::Stated(ref expression) => add_names(expression, &mut names),
            ConstantValue::Counted { from } => {
                return Vec::from_iter(from.map(|at| (owner.clone(), at)))
            }
        }
        names.into_iter().flat_map(|name| self.find(owner, name)).collect()
    }

    fn compute(&mut self, &(ref owner, index): &Constant) -> Result<Literal> {
        Ok(match owner.declaration().constants[index].value {
            ConstantValue::Stated(ref expression) => self.evaluate(owner, expression)?,
            ConstantValue::Counted { from: Some(at) } => {
                let start = integer(&self.constant(owner, at)?)?;
                narrowest(start.wrapping_add((index - at) as i64))
            }
            ConstantValue::Counted { from: None } => narrowest(index as i64),
        })
    }
}

pub fn integer(literal: &Literal) -> Result<i64> {
    match *literal {
        Literal::Bool(value) => Ok(value.into()),
        Literal::Int(value) => Ok(value.into()),
        Literal::Char(value) => Ok(value.into()),
        Literal::Long(value) => Ok(value),
        _ => bail!("a constant is not the integer that it must be"),
    }
}

fn narrowest(value: i64) -> Literal {
    i32::try_from(value).map_or(Literal::Long(value), Literal::Int)
}

fn unary(operator: char, operand: Literal) -> Result<Literal> {
    match (operator, operand) {
        ('+', operand) => Ok(operand),
        ('-', Literal::Float(value)) => Ok(Literal::Float(-value)),
        ('-', operand) => binary(Literal::Int(0), "-", operand),
        ('~', operand) => binary(Literal::Int(-1), "^", operand),
        (_, operand) => binary(Literal::Int(0), "==", operand),
    }
}

fn binary(mut left: Literal, operator: &str, right: Literal) -> Result<Literal> {
    if let (Literal::Text(left), "+", Literal::Text(right)) = (&mut left, operator, &right) {
        ensure!(left.len() + right.len() <= MAX_TEXT, "a constant has more than {MAX_TEXT} bytes");
        return Ok(Literal::Text(std::mem::take(left) + right));
    }
    let is_long = matches!(left, Literal::Long(_)) || matches!(right, Literal::Long(_));
    let a = integer(&left)?;
    let b = integer(&right)?;
    let number = match operator {
        "|" => a | b,
        "^" => a ^ b,
        "&" => a & b,
        "+" => a.wrapping_add(b),
        "-" => a.wrapping_sub(b),
        "*" => a.wrapping_mul(b),
        "/" => a.checked_div(b).context("a constant divides by zero")?,
        "%" => a.checked_rem(b).context("a constant divides by zero")?,
        "<<" | ">>" if (operator == "<<") == (b >= 0) => a.wrapping_shl(b.unsigned_abs() as u32),
        "<<" | ">>" => a.wrapping_shr(b.unsigned_abs() as u32),
        _ => return Ok(Literal::Bool(compare(a, operator, b))),
    };
    Ok(if is_long { Literal::Long(number) } else { Literal::Int(number as i32) })
}

fn compare(a: i64, operator: &str, b: i64) -> bool {
    match operator {
        "||" => a != 0 || b != 0,
        "&&" => a != 0 && b != 0,
        "==" => a == b,
        "!=" => a != b,
        "<=" => a <= b,
        ">=" => a >= b,
        "<" => a < b,
        _ => a > b,
    }
}
