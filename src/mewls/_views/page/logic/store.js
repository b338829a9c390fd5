// What the browser remembers across a reload. It may refuse, as in a private window or when it is full.

export class Store {
  /** `getStorage` returns something like localStorage; merely asking for that can throw. */
  constructor(getStorage, prefix) {
    this.getStorage = getStorage;
    this.prefix = prefix;
    this.hasFailed = false;
  }

  readList(name) {
    try {
      const value = JSON.parse(this.getStorage().getItem(`${this.prefix}:${name}`));
      return Array.isArray(value) ? value : null;
    } catch {
      this.hasFailed = true;
      return null;
    }
  }

  writeList(name, list) {
    try {
      this.getStorage().setItem(`${this.prefix}:${name}`, JSON.stringify(list));
    } catch {
      this.hasFailed = true;
    }
  }
}
