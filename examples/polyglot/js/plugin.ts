import { state } from "wfhost-sdk";

/** Puts the commonest words in state; of equally common ones, the first in the alphabet. */
export function rank({ top }: { top: number }): void {
  const counts = Object.entries(state.get<Record<string, number>>("counts") ?? {});
  counts.sort(([word, count], [other, otherCount]) => otherCount - count || word.localeCompare(other));
  const ranking = counts.slice(0, top).map(([word, count]) => ({ count, word }));
  state.set("ranking", ranking);
}
