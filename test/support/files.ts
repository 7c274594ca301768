import { ADMIN_KEY } from './server.ts';

/** A tenant's import and export routes. */
export function files(tenant, key = ADMIN_KEY) {
  const headers = { authorization: `Bearer ${key}` };
  const post = async (path, body, options) => {
    const response = await fetch(`${tenant.base}/import${path}?${new URLSearchParams(options)}`, {
      method: 'POST',
      headers,
      body,
      duplex: 'half',
    });
    const answer = await response.json();
    // Each fault as a spreadsheet's user would look for it: `B3 minLength`.
    const faults = answer.issues.map(({ column = '', row = '', rule }) => `${column}${row} ${rule}`.trim());
    return { status: response.status, ...answer, faults };
  };
  const download = async (entity, format = 'csv') =>
    (await fetch(`${tenant.base}/export/${entity}?format=${format}`, { headers })).text();
  return {
    /** One file, as the body. */
    import: (entity, content, options = {}) => post(`/${entity}`, content, options),
    /** Several, by name. */
    importAll(contents, options = {}) {
      const form = new FormData();
      for (const [name, content] of Object.entries(contents)) form.append('file', new Blob([content]), name);
      return post('', form, options);
    },
    export: download,
    /** Every record, without the system fields other than its id. */
    records: async (entity) =>
      JSON.parse(await download(entity, 'json')).map(({ _version, _createdAt, _updatedAt, ...rest }) => rest),
  };
}
