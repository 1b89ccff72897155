// Builds elements. Text always goes in as text, never as markup.

const SVG = "http://www.w3.org/2000/svg";

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const find = (selector) => document.querySelector(selector);
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);

// Leaves alone what has not changed, so that focus, selections and tooltips survive an update.
export function show(parent, children) {
  children.forEach((child, index) => {
    const fresh = typeof child === "string" ? document.createTextNode(child) : child;
    const old = parent.childNodes[index];
    if (!old) parent.append(fresh);
    else if (!old.isEqualNode(fresh)) old.replaceWith(fresh);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

export const pairs = (entries) => entries.flatMap(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]);

export async function getJson(path, patienceMs = 4000) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), patienceMs);
  try {
    const response = await fetch(path, { signal: abort.signal });
    if (!response.ok) throw new Error((await response.text()).trim());
    return await response.json();
  } finally {
    clearTimeout(timer);
  }
}
