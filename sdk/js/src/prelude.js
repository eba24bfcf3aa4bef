// Binds the SDK to the component's imports. The bundle evaluates this before the plugin's own modules.

import random from "wasi:random/random@0.2.0";
import state from "wfhost:activity/state@0.1.0";
import step from "wfhost:activity/step@0.1.0";

import { installGlobals } from "./globals.js";

installGlobals(random.getRandomU64);

export const imports = { ...state, ...step };
