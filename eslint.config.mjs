import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

export default defineConfig(
  // Builds, generated types, the template's links to the SDK, and others' code.
  globalIgnores(["**/target", "**/out", "**/.venv", "sdk/js/types", "host/cli/templates/js/wfhost-sdk", "**/vendor"]),
  js.configs.recommended,
  { files: ["**/*.ts"], extends: [typescript.configs.strict] },
  { languageOptions: { globals: { ...globals.node, ...globals.browser } }, rules: { eqeqeq: "error" } },
  {
    // The page shows what strangers wrote, so it never parses markup.
    files: ["host/server/page/**"],
    rules: {
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe"].map((property) => ({ property })),
      ],
    },
  },
);
