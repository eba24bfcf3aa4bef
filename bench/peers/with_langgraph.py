"""The workloads in LangGraph, with the SQLite checkpointer and each step saved before the next starts."""

import operator
import uuid
from typing import Annotated, Any, TypedDict

import contract
from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.graph import END, START, StateGraph
from langgraph.types import Send


class State(TypedDict, total=False):
    size: int
    n: int
    total: Annotated[int, operator.add]


def chain() -> StateGraph[State]:
    """One node that loops, so that a checkpoint does not grow with the length of the chain."""

    def add_one(state: State) -> State:
        return {"n": state["n"] + 1}

    graph = StateGraph(State)
    graph.add_node(add_one)
    graph.add_edge(START, "add_one")
    graph.add_conditional_edges("add_one", lambda state: "add_one" if state["n"] < state["size"] else END)
    return graph


def fan_out() -> StateGraph[State]:
    """Map and reduce, with a `Send` for each item."""

    def add_one(state: State) -> State:
        return {"total": state["n"] + 1}

    graph = StateGraph(State)
    graph.add_node(add_one)
    graph.add_conditional_edges(START, lambda state: [Send("add_one", {"n": n}) for n in range(state["size"])])
    graph.add_edge("add_one", END)
    return graph


def main() -> None:
    shape, size, folder = contract.arguments()
    builder, key = (chain(), "n") if shape == "chain" else (fan_out(), "total")
    with SqliteSaver.from_conn_string(str(folder / "checkpoints.db")) as saver:
        graph = builder.compile(checkpointer=saver)

        def workflow(size: int) -> int:
            config: RunnableConfig = {"configurable": {"thread_id": str(uuid.uuid4())}, "recursion_limit": size + 10}
            state: dict[str, Any] = graph.invoke(State(size=size, n=0), config, durability="sync")
            return int(state[key])

        contract.report(workflow, size)


if __name__ == "__main__":
    main()
