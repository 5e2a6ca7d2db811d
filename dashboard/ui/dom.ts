export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

/** Strings become text nodes, so nothing from the server is ever read as markup. */
export function element(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export function button(label: string, className: string, onClick: (event: Event) => void): HTMLElement {
  const node = element('button', className, label);
  node.setAttribute('type', 'button');
  node.addEventListener('click', onClick);
  return node;
}

export function link(href: string, className: string, ...children: (Node | string)[]): HTMLAnchorElement {
  return Object.assign(element('a', className, ...children) as HTMLAnchorElement, { href });
}

export function holdsSelection(node: Node): boolean {
  const selection = getSelection();
  return selection !== null && !selection.isCollapsed && selection.containsNode(node, true);
}

export function setText(node: Element, text: string): void {
  if (node.textContent !== text) node.textContent = text;
}

/** For figures that change by themselves: one that is being copied waits. */
export function setLiveText(node: Element, text: string): void {
  if (node.textContent !== text && !holdsSelection(node)) node.textContent = text;
}

/** Like `replaceChildren`, but leaves in place the nodes that stay, along with their focus and scroll position. */
export function setChildren(parent: Element, nodes: Element[]): void {
  const wanted = new Set(nodes);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  nodes.forEach((node, i) => {
    if (parent.children[i] !== node) parent.insertBefore(node, parent.children[i] ?? null);
  });
}
