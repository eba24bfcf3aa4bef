// The workloads in Restate: each addition is a `ctx.run`, which the server journals.

import * as restate from "@restatedev/restate-sdk";

const addOne = (ctx, n) => ctx.run("add-one", () => n + 1);

async function chain(ctx, size) {
  let n = 0;
  for (let step = 0; step < size; step++) {
    n = await addOne(ctx, n);
  }
  return n;
}

async function fanOut(ctx, size) {
  const results = await restate.RestatePromise.all(Array.from({ length: size }, (_, n) => addOne(ctx, n)));
  return results.reduce((sum, n) => sum + n, 0);
}

restate.serve({ services: [restate.service({ name: "bench", handlers: { chain, fanOut } })], port: 9080 });
