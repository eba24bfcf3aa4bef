// The modules that componentize-qjs makes of the imports in ../wit.

declare module "wfhost:activity/state@0.1.0" {
  const state: Pick<import("./host.js").Host, "get" | "set" | "delete" | "keys">;
  export default state;
}

declare module "wfhost:activity/step@0.1.0" {
  const step: Omit<import("./host.js").Host, "get" | "set" | "delete" | "keys">;
  export default step;
}

declare module "wasi:random/random@0.2.0" {
  const random: { getRandomU64: () => bigint };
  export default random;
}
