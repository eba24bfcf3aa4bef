import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

export default defineConfig(
  // Builds, generated types, and the template's links to the SDK.
  globalIgnores(["**/target", "**/out", "**/.venv", "sdk/js/types", "host/cli/templates/js/wfhost-sdk"]),
  js.configs.recommended,
  { files: ["**/*.ts"], extends: [typescript.configs.strict] },
  { languageOptions: { globals: { ...globals.node, ...globals.browser } }, rules: { eqeqeq: "error" } },
);
