//! Arithmetic and comparison, where integers and doubles mix.

use std::cmp::Ordering;

use cel::common::ast::operators as op;

use super::eval::Budget;
use super::{EvalError, library, wrong};
use crate::Value;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    In,
}

const NAMES: [(Operator, &str); 12] = [
    (Operator::Add, op::ADD),
    (Operator::Subtract, op::SUBSTRACT),
    (Operator::Multiply, op::MULTIPLY),
    (Operator::Divide, op::DIVIDE),
    (Operator::Remainder, op::MODULO),
    (Operator::Equal, op::EQUALS),
    (Operator::Unequal, op::NOT_EQUALS),
    (Operator::Less, op::LESS),
    (Operator::AtMost, op::LESS_EQUALS),
    (Operator::Greater, op::GREATER),
    (Operator::AtLeast, op::GREATER_EQUALS),
    (Operator::In, op::IN),
];

impl Operator {
    pub fn named(name: &str) -> Option<Self> {
        NAMES.iter().find(|(_, known)| *known == name).map(|(operator, _)| *operator)
    }

    fn name(self) -> &'static str {
        NAMES[self as usize].1
    }

    pub(super) fn apply(self, left: &Value, right: &Value, budget: &mut Budget) -> Result<Value, EvalError> {
        Ok(match (self, left, right) {
            (Self::Equal | Self::Unequal, ..) => {
                if std::mem::discriminant(left) == std::mem::discriminant(right) {
                    budget.spend_on(right)?;
                }
                ((left == right) == (self == Self::Equal)).into()
            }
            (Self::Less, ..) => compare(left, right)?.is_lt().into(),
            (Self::AtMost, ..) => compare(left, right)?.is_le().into(),
            (Self::Greater, ..) => compare(left, right)?.is_gt().into(),
            (Self::AtLeast, ..) => compare(left, right)?.is_ge().into(),
            (Self::Add, Value::Text(a), Value::Text(b)) => {
                budget.spend(a.len() + b.len())?;
                [&**a, &**b].concat().into()
            }
            (Self::Add, Value::List(a), Value::List(b)) => {
                budget.spend((a.len() + b.len()) * size_of::<Value>())?;
                a.iter().chain(b.iter()).cloned().collect()
            }
            (_, Value::Cel(_), Value::Cel(_)) => {
                library::call(self.name(), false, &[left.clone(), right.clone()], budget)?
            }
            _ => self.calculate(left, right)?,
        })
    }

    fn calculate(self, left: &Value, right: &Value) -> Result<Value, EvalError> {
        let symbol = self.name().trim_matches('_');
        if let (Some(a), Some(b)) = (left.integer(), right.integer()) {
            let exact = match self {
                Self::Divide | Self::Remainder if b == 0 => return wrong("division by zero"),
                Self::Add => Some(a + b),
                Self::Subtract => Some(a - b),
                Self::Multiply => a.checked_mul(b),
                Self::Divide => Some(a / b),
                _ => Some(a % b),
            };
            let unsigned = matches!(left, Value::UInt(_)) || matches!(right, Value::UInt(_));
            let fit = |n: i128| {
                i64::try_from(n).ok().map(Value::Int).or(u64::try_from(n).ok().filter(|_| unsigned).map(Value::UInt))
            };
            return exact.and_then(fit).map_or_else(|| wrong(format!("{a} {symbol} {b} overflows 64 bits")), Ok);
        }
        let (Some(a), Some(b)) = (left.number(), right.number()) else {
            return wrong(format!("`{symbol}` does not work on {} and {}", left.kind(), right.kind()));
        };
        Ok(Value::Float(match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            _ => a % b,
        }))
    }
}

pub(super) fn compare(left: &Value, right: &Value) -> Result<Ordering, EvalError> {
    // As doubles alone, distinct large integers would tie, and a sort would see an inconsistent order.
    let exact = |value: &Value| value.integer().or(value.number().map(|n| n as i128));
    let order = match (left, right) {
        (Value::Text(a), Value::Text(b)) => Some(a.cmp(b)),
        (Value::Bool(a), Value::Bool(b)) => Some(a.cmp(b)),
        (Value::Cel(a), Value::Cel(b)) => a.partial_cmp(b),
        _ => left
            .number()
            .zip(right.number())
            .and_then(|(a, b)| a.partial_cmp(&b))
            .map(|order| order.then(exact(left).cmp(&exact(right)))),
    };
    order.map_or_else(|| wrong(format!("{} cannot be compared with {}", left.kind(), right.kind())), Ok)
}

pub(super) fn sort_by(items: &[Value], keys: &[Value]) -> Result<Value, EvalError> {
    for pair in keys.windows(2) {
        compare(&pair[0], &pair[1])?;
    }
    let mut order: Vec<usize> = (0..items.len()).collect();
    order.sort_by(|&a, &b| compare(&keys[a], &keys[b]).unwrap_or(Ordering::Equal));
    Ok(order.into_iter().map(|at| items[at].clone()).collect())
}
