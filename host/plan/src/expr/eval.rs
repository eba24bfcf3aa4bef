//! Walks an expression's tree.

use super::operators::{self, Operator};
use super::tree::{Loop, LoopKind, Node};
use super::{EvalError, Expr, Scope, library, wrong};
use crate::{Name, Value, limits, text};

type Result<T> = std::result::Result<T, EvalError>;

/// What one operation costs, against one byte of a value that it builds.
const STEP_COST: usize = 16;

pub(super) fn evaluate(expr: &Expr, scope: &dyn Scope) -> Result<Value> {
    let mut walk = Walk { expr, scope, locals: Vec::new(), budget: Budget(limits::EXPRESSION_COST) };
    let value = walk.value(&expr.tree)?;
    walk.budget.spend_on(&value)?;
    Ok(library::as_plain(&value)?.unwrap_or(value))
}

/// Keeps an expression over a guest's data from holding up the scheduler or filling memory.
pub(super) struct Budget(usize);

impl Budget {
    pub fn spend(&mut self, cost: usize) -> Result<()> {
        self.0 = self.0.checked_sub(cost).ok_or_else(Self::used_up)?;
        Ok(())
    }

    /// Pays for visiting all of `value`, and gives its size.
    pub fn spend_on(&mut self, value: &Value) -> Result<usize> {
        let size = value.measure(self.0, 4 * limits::VALUE_DEPTH).map_err(|_| Self::used_up())?;
        self.spend(size).map(|()| size)
    }

    fn used_up() -> EvalError {
        EvalError::Limit("the work is past the limit for one expression; do it in a plugin".into())
    }
}

/// State and steps are looked into without being built, so that only the keys named are read.
enum Place {
    Value(Value),
    State(Option<Name>),
    Branches,
    Steps,
}

struct Walk<'a> {
    expr: &'a Expr,
    scope: &'a dyn Scope,
    locals: Vec<(&'a str, Value)>,
    budget: Budget,
}

impl<'a> Walk<'a> {
    fn value(&mut self, node: &'a Node) -> Result<Value> {
        self.budget.spend(STEP_COST)?;
        Ok(match node {
            Node::Literal(value) => value.clone(),
            Node::Variable(_) | Node::Index(_) => {
                let place = self.place(node)?;
                self.build(place)?
            }
            Node::Has(operand, key) => {
                let place = self.place(operand)?;
                self.contains(&place, &Value::Text(key.clone()))?.into()
            }
            Node::List(items) => items.iter().map(|item| self.value(item)).collect::<Result<_>>()?,
            Node::Map(entries) => {
                let entry = |[key, value]: &'a [Node; 2]| Ok((map_key(&self.value(key)?)?, self.value(value)?));
                Value::Map(entries.iter().map(entry).collect::<Result<_>>()?)
            }
            Node::Choose(parts) => {
                let arm = if self.boolean(&parts[0])? { &parts[1] } else { &parts[2] };
                self.value(arm)?
            }
            Node::Logic { decisive, sides } => decide(*decisive, sides.iter().map(|side| self.boolean(side)))?.into(),
            Node::Binary(Operator::In, sides) => {
                let (wanted, place) = (self.value(&sides[0])?, self.place(&sides[1])?);
                self.contains(&place, &wanted)?.into()
            }
            Node::Binary(operator, sides) => {
                let (left, right) = (self.value(&sides[0])?, self.value(&sides[1])?);
                operator.apply(&left, &right, &mut self.budget)?
            }
            Node::Loop(each) => self.run_loop(each)?,
            Node::Call { name, method, args } => {
                let args = args.iter().map(|arg| self.value(arg)).collect::<Result<Vec<_>>>()?;
                library::call(name, *method, &args, &mut self.budget)?
            }
        })
    }

    fn boolean(&mut self, node: &'a Node) -> Result<bool> {
        match self.value(node)? {
            Value::Bool(value) => Ok(value),
            other => wrong(format!("a boolean is needed, but this is {}", other.kind())),
        }
    }

    fn place(&mut self, node: &'a Node) -> Result<Place> {
        match node {
            Node::Variable(name) => match (self.locals.iter().rfind(|(local, _)| *local == &**name), &**name) {
                (Some((_, value)), _) => Ok(Place::Value(value.clone())),
                (None, "state") => Ok(Place::State(None)),
                (None, "branches") => Ok(Place::Branches),
                (None, "steps") => Ok(Place::Steps),
                (None, _) => self
                    .scope
                    .variable(name)
                    .map(Place::Value)
                    .map_or_else(|| wrong(format!("`{name}` has no value here")), Ok),
            },
            Node::Index(parts) => {
                let (place, key) = (self.place(&parts[0])?, self.value(&parts[1])?);
                self.look_up(&place, &key)?.map_or_else(|| self.missing(&place, &key), Ok)
            }
            _ => self.value(node).map(Place::Value),
        }
    }

    fn look_up(&self, place: &Place, key: &Value) -> Result<Option<Place>> {
        if let Place::Value(Value::List(items)) = place {
            let index = key.integer().or_else(|| key.number().filter(|n| n.fract() == 0.0).map(|n| n as i128));
            let Some(index) = index else { return wrong(format!("a list has no key {}", key.brief())) };
            return Ok(usize::try_from(index).ok().and_then(|index| items.get(index)).cloned().map(Place::Value));
        }
        let key = map_key(key)?;
        let value = match place {
            Place::Value(Value::Map(map)) => map.get(&key).cloned(),
            Place::Value(other) => return wrong(format!("{} has no key `{key}`", other.kind())),
            Place::State(branch) => self.scope.state(branch.as_deref(), &key)?,
            Place::Branches => return Ok(self.scope.branches().contains(&key).then_some(Place::State(Some(key)))),
            Place::Steps if self.expr.visible_steps.as_ref().is_some_and(|ids| ids.binary_search(&key).is_err()) => {
                None
            }
            Place::Steps => self.scope.step(&key),
        };
        Ok(value.map(Place::Value))
    }

    fn missing<T>(&self, place: &Place, key: &Value) -> Result<T> {
        let owner = match place {
            Place::Value(Value::List(items)) => return wrong(format!("a list of {} has no index {key}", items.len())),
            Place::Value(_) => "the map",
            Place::State(_) => "the state",
            Place::Branches => "`branches`",
            Place::Steps => "`steps`",
        };
        let (key, keys) = (map_key(key)?, self.keys(place));
        let near = text::nearest(&key, keys.iter().map(|key| &**key)).map(|near| format!(" (it has `{near}`)"));
        wrong(format!("{owner} has no key `{}`{}", &key[..key.floor_char_boundary(100)], near.unwrap_or_default()))
    }

    fn contains(&mut self, place: &Place, wanted: &Value) -> Result<bool> {
        match place {
            Place::Value(Value::List(items)) => {
                let size = self.budget.spend_on(wanted)?;
                self.budget.spend(items.len().saturating_mul(size.div_ceil(16)))?;
                Ok(items.contains(wanted))
            }
            _ => Ok(self.look_up(place, wanted)?.is_some()),
        }
    }

    fn keys(&self, place: &Place) -> Vec<Name> {
        match place {
            Place::Value(value) => value.entries().iter().map(|(key, _)| key.clone()).collect(),
            Place::State(branch) => self.scope.state_keys(branch.as_deref()),
            Place::Branches => self.scope.branches(),
            Place::Steps => self.expr.visible_steps.as_deref().unwrap_or_default().to_vec(),
        }
    }

    fn build(&mut self, place: Place) -> Result<Value> {
        if let Place::Value(value) = place {
            return Ok(value);
        }
        let mut entries = Vec::new();
        for key in self.keys(&place) {
            self.budget.spend(4 * STEP_COST)?;
            if let Some(inner) = self.look_up(&place, &Value::Text(key.clone()))? {
                entries.push((key, self.build(inner)?));
            }
        }
        Ok(Value::map(entries))
    }

    fn run_loop(&mut self, each: &'a Loop) -> Result<Value> {
        let items = match self.place(&each.range)? {
            Place::Value(Value::List(items)) => items,
            Place::Value(other) if !matches!(other, Value::Map(_)) => {
                return wrong(format!("only a list or a map can be looped over, but this is {}", other.kind()));
            }
            map => self.keys(&map).into_iter().map(Value::Text).collect(),
        };
        self.budget.spend(items.len())?;
        let mut tests = items.iter().map(|item| self.with_local(each, item, |walk| walk.boolean(&each.body)));
        match each.kind {
            LoopKind::All => decide(false, tests).map(Value::Bool),
            LoopKind::Exists => decide(true, tests).map(Value::Bool),
            LoopKind::ExistsOne => {
                Ok((tests.try_fold(0, |count, test| test.map(|holds| count + usize::from(holds)))? == 1).into())
            }
            LoopKind::Map | LoopKind::SortBy => {
                let mut mapped = Vec::new();
                for item in items.iter() {
                    self.with_local(each, item, |walk| {
                        if each.filter.as_ref().map_or(Ok(true), |filter| walk.boolean(filter))? {
                            mapped.push(walk.value(&each.body)?);
                        }
                        Result::Ok(())
                    })?;
                }
                if each.kind == LoopKind::Map {
                    Ok(Value::List(mapped.into()))
                } else {
                    operators::sort_by(&items, &mapped)
                }
            }
        }
    }

    fn with_local<T>(&mut self, each: &'a Loop, item: &Value, body: impl FnOnce(&mut Self) -> T) -> T {
        self.locals.push((&each.variable, item.clone()));
        let result = body(self);
        self.locals.pop();
        result
    }
}

/// CEL's rule for `&&`, `||`, `all` and `exists`: one decisive answer outweighs the others' errors.
fn decide(decisive: bool, tests: impl Iterator<Item = Result<bool>>) -> Result<bool> {
    let mut answer = Ok(!decisive);
    for test in tests {
        match test {
            Ok(value) if value == decisive => return Ok(decisive),
            Err(error @ (EvalError::Limit(_) | EvalError::Conflict(_))) => return Err(error),
            Err(error) if answer.is_ok() => answer = Err(error),
            _ => {}
        }
    }
    answer
}

/// JSON has only strings as keys, so `{1: 'a'}` is `{'1': 'a'}`.
fn map_key(key: &Value) -> Result<Name> {
    match key {
        Value::Text(key) => Ok(key.clone()),
        Value::Bool(_) | Value::Int(_) | Value::UInt(_) => Ok(key.to_string().into()),
        other => wrong(format!("{} cannot be a key", other.kind())),
    }
}
