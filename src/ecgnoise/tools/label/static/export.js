// Each download gets a name of its own, and the commands on the page take that name.

const commands = document.getElementById("commands");
const [usual, usualName] = [commands.textContent, commands.dataset.name];

for (const link of document.querySelectorAll("a[data-export]")) {
  link.addEventListener("click", () => {
    const local = new Date(Date.now() - 60_000 * new Date().getTimezoneOffset());
    const stamp = local.toISOString().slice(0, 19).replace(/[-:]/g, "").replace("T", "-");
    const address = new URL(link.href);
    address.searchParams.set("stamp", stamp);
    link.href = address;
    commands.textContent = usual.replaceAll(usualName, `${link.dataset.export}-${stamp}.csv`);
  });
}
