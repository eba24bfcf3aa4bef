//! `[[triggers]]`.

mod cron;
pub(crate) mod webhook;

pub(crate) use cron::keep_schedules;
use wfhost_plan::{EvalError, Template, Value, Variables};

fn eval(template: &Template, trigger: &Value) -> Result<Value, EvalError> {
    template.eval(&Variables(&[("trigger", trigger.clone())]))
}
