// Strings become text nodes, never markup, so a group's name cannot inject anything.
function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const number = (value) => (value === null || value === undefined ? "–" : value.toLocaleString("en-US"));

export const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

export const groupName = (group, names) => names.map((name) => String(name in group ? (group[name] ?? "(null)") : "(all)")).join(" / ");

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}
