//! Lists what an expression reads, for the checks.

use super::tree::Node;
use crate::{Name, Value};

/// A name and the constant keys after it: `steps.a.output[i]` gives `steps`, then `a` and `output`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Read {
    pub root: Name,
    pub keys: Vec<Value>,
    /// It is only asked whether the last key exists.
    pub tested: bool,
}

impl Read {
    pub fn key(&self, at: usize) -> Option<&str> {
        self.keys.get(at)?.as_str()
    }
}

pub(crate) fn of(tree: &Node) -> Vec<Read> {
    let mut found = Vec::new();
    collect(tree, &mut Vec::new(), &mut found);
    found
}

pub(crate) fn path(node: &Node) -> Option<Read> {
    match node {
        Node::Variable(root) => Some(Read { root: root.clone(), keys: Vec::new(), tested: false }),
        Node::Index(parts) => match &**parts {
            [operand, Node::Literal(key)] => extended(operand, key.clone(), false),
            _ => None,
        },
        Node::Has(operand, key) => extended(operand, Value::Text(key.clone()), true),
        Node::Binary(super::operators::Operator::In, sides) => match &**sides {
            [Node::Literal(key), operand] => extended(operand, key.clone(), true),
            _ => None,
        },
        _ => None,
    }
}

fn extended(operand: &Node, key: Value, tested: bool) -> Option<Read> {
    let mut read = path(operand).filter(|read| !read.tested)?;
    read.keys.push(key);
    Some(Read { tested, ..read })
}

fn collect<'a>(node: &'a Node, locals: &mut Vec<&'a Name>, found: &mut Vec<Read>) {
    if let Some(read) = path(node) {
        return found.extend((!locals.contains(&&read.root)).then_some(read));
    }
    let children: &[Node] = match node {
        Node::Literal(_) | Node::Variable(_) => &[],
        Node::Has(operand, _) => std::slice::from_ref(operand),
        Node::Index(sides) | Node::Binary(_, sides) | Node::Logic { sides, .. } => &**sides,
        Node::Choose(parts) => &**parts,
        Node::List(items) | Node::Call { args: items, .. } => items,
        Node::Map(entries) => entries.as_flattened(),
        Node::Loop(each) => {
            collect(&each.range, locals, found);
            locals.push(&each.variable);
            each.filter.iter().chain([&each.body]).for_each(|inner| collect(inner, locals, found));
            locals.pop();
            &[]
        }
    };
    children.iter().for_each(|child| collect(child, locals, found));
}
