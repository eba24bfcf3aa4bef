// Views describe elements, and `render` changes the document to match, so focus, scrolling and typing survive an update.
// A string only ever becomes a text node or an attribute's value: nothing here parses markup.

/** @typedef {Record<string, any>} Props */
/** @typedef {{spec: string, props: Props, children: Child[]}} View */
/** @typedef {View | string | number | boolean | null | undefined} Single */
/** @typedef {Single | Single[] | (Single | Single[])[]} Child */

const SVG = new Set(["svg", "path", "defs", "marker"]);
/** @type {WeakMap<Node, {key: string, props: Props}>} */
const drawn = new WeakMap();

/**
 * Props are attributes, except for `key` (identity among siblings), `on…`, `style` (an object), `value`, `class`
 * (added to those of the spec) and `mounted` (called with the new element).
 * @param {string} spec A tag and its classes, such as `button.primary`.
 * @param {Props} props
 * @param {Child[]} children
 * @returns {View}
 */
export function h(spec, props = {}, ...children) {
  return { spec, props, children };
}

/** @param {Element} parent @param {Child[]} children */
export function render(parent, ...children) {
  /** @type {Map<string, number>} */
  const seen = new Map();
  /** @type {Map<string, View | string>} */
  const wanted = new Map();
  for (const child of children.flat(2)) {
    if (child === null || child === undefined || child === "" || typeof child === "boolean") continue;
    const name = typeof child === "object" ? `${child.spec} ${child.props.key ?? ""}` : "";
    const nth = seen.get(name) ?? 0;
    seen.set(name, nth + 1);
    wanted.set(`${nth} ${name}`, typeof child === "object" ? child : String(child));
  }

  // Removing first means that what stays need not move, and moving would take its focus away.
  /** @type {Map<string, ChildNode>} */
  const kept = new Map();
  for (const node of [...parent.childNodes]) {
    const key = drawn.get(node)?.key ?? "";
    if (wanted.has(key)) kept.set(key, node);
    else node.remove();
  }

  let next = parent.firstChild;
  for (const [key, view] of wanted) {
    const node = kept.get(key) ?? create(view);
    if (typeof view !== "string") update(/** @type {HTMLElement} */ (node), view);
    else if (node.nodeValue !== view) node.nodeValue = view;
    drawn.set(node, { key, props: typeof view === "string" ? {} : view.props });
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/** @param {View | string} view @returns {ChildNode} */
function create(view) {
  if (typeof view === "string") return document.createTextNode(view);
  const [tag] = view.spec.split(".");
  const element = SVG.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (view.props.mounted) queueMicrotask(() => view.props.mounted(element));
  return element;
}

/** @param {HTMLElement} element @param {View} view */
function update(element, { spec, props, children }) {
  const before = drawn.get(element)?.props;
  if (!before || before.class !== props.class) {
    setAttribute(element, "class", [...spec.split(".").slice(1), props.class].filter(Boolean).join(" ") || null);
  }
  for (const name of Object.keys({ ...before, ...props })) {
    const value = props[name];
    if (value === before?.[name] || ["key", "class", "value", "mounted"].includes(name)) continue;
    if (name.startsWith("on")) Reflect.set(element, name, value ?? null);
    else if (name !== "style") setAttribute(element, name, value);
    else for (const property in value) element.style.setProperty(property, String(value[property]));
  }
  render(element, ...children);
  // Last, since it depends on a range's `max` and on a select's options.
  if (props.value !== before?.value || (props.value !== undefined && props.max !== before?.max)) {
    Reflect.set(element, "value", props.value ?? "");
  }
}

/** @param {Element} element @param {string} name @param {unknown} value */
function setAttribute(element, name, value) {
  if (value === null || value === undefined || (value === false && !name.startsWith("aria-")))
    element.removeAttribute(name);
  else element.setAttribute(name, String(value));
}

let draw = () => {};
let due = false;

/** @param {() => void} callback Draws the whole page. */
export function onRedraw(callback) {
  draw = callback;
}

/** Draws the page again before the next frame, however often it is called until then. */
export function redraw() {
  if (due) return;
  due = true;
  requestAnimationFrame(() => {
    due = false;
    draw();
  });
}
