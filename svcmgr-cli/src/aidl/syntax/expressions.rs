//! Constant expressions, with C's precedence.

use super::tokens::{Parsed, Tokens};
use super::tree::{Expression, Literal};

/// From the loosest to the tightest.
const LEVELS: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<=", ">=", "<", ">"],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

pub fn expression(tokens: &mut Tokens) -> Parsed<Expression> {
    chain(tokens, 0)
}

fn next_operator(tokens: &Tokens) -> Option<&'static str> {
    let operators = LEVELS.into_iter().flatten().copied();
    operators.filter(|operator| tokens.is_at(operator)).max_by_key(|operator| operator.len())
}

fn chain(tokens: &mut Tokens, level: usize) -> Parsed<Expression> {
    let Some(operators) = LEVELS.get(level) else { return operand(tokens) };
    let first = chain(tokens, level + 1)?;
    let mut rest = Vec::new();
    while let Some(operator) = next_operator(tokens).filter(|it| operators.contains(it)) {
        tokens.take(operator);
        rest.push((operator, chain(tokens, level + 1)?));
    }
    Ok(if rest.is_empty() { first } else { Expression::Chain(first.into(), rest) })
}

fn operand(tokens: &mut Tokens) -> Parsed<Expression> {
    for (symbol, operator) in [("+", '+'), ("-", '-'), ("!", '!'), ("~", '~')] {
        if tokens.take(symbol) {
            return Ok(Expression::Unary(operator, tokens.nested(operand)?.into()));
        }
    }
    if tokens.take("(") {
        let inner = tokens.nested(expression)?;
        tokens.expect(")")?;
        return Ok(inner);
    }
    if tokens.take("{") {
        return tokens.list("}", expression).map(Expression::List);
    }
    if tokens.peek_word().is_empty() {
        return tokens.literal().map(Expression::Literal);
    }
    let name = tokens.dotted_name()?;
    Ok(name.parse().map_or(Expression::Name(name), |it| Expression::Literal(Literal::Bool(it))))
}
