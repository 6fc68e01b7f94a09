import QtQuick
import QtQuick.Window

Window {
    visible: true
    color: "#102030"
    title: "typed " + field.text

    Rectangle {
        x: 10; y: 10; width: 200; height: 40
        color: "#ff0000"
        MouseArea { anchors.fill: parent; onClicked: parent.color = "#00ff00" }
    }
    Rectangle {
        x: 10; y: 60; width: 200; height: 40
        color: "#0000ff"
        TextInput { id: field; anchors.fill: parent }
    }
}
